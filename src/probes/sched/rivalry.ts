import type { Cgroup, Row } from '../../workloads/cgroups/cgroup.js';
import type { CgroupTable } from '../../workloads/cgroups/table.js';

export interface Neighbour {
  cgroup: Cgroup;
  /** All the waiting it has caused. */
  seconds: number;
  /** The same, fading with time. */
  recentSeconds: number;
}

export interface Preemptions {
  self: number;
  container: number;
  host: number;
}

interface Standing {
  preemptions: Preemptions;
  neighbours: Map<Row, Neighbour>;
}

/** A row's standing as JSON. Neighbours go by cgroup ID. */
export type SavedStanding = [path: string, Preemptions, [id: number, seconds: number, recentSeconds: number][]];

const HALF_LIFE_MS = 60_000;
const NEIGHBOURS_KEPT = 12;
const NEIGHBOURS_SHOWN = 3;
/** Any two workloads that share a CPU delay each other a little. That much names nobody. */
const LEAST_RECENT_SECONDS = 0.05;

function worstFirst(neighbours: Map<Row, Neighbour>): Neighbour[] {
  return [...neighbours.values()].sort((a, b) => b.recentSeconds - a.recentSeconds);
}

/** Who has taken each row's CPU. */
export class Rivalry {
  private readonly standings = new Map<Row, Standing>();
  private fadedAt = performance.now();

  constructor(private readonly table: CgroupTable) {
    table.on('expired', ({ row }) => {
      if (row.isGone) this.standings.delete(row);
    });
  }

  /** `culprit` is undefined outside the scope. */
  add(victim: Row, culprit: Cgroup | undefined, preemptions: number, waitSeconds: number): void {
    const standing = this.standings.get(victim) ?? {
      preemptions: { self: 0, container: 0, host: 0 },
      neighbours: new Map(),
    };
    this.standings.set(victim, standing);
    if (culprit?.row === victim) {
      standing.preemptions.self += preemptions;
      return;
    }
    standing.preemptions[culprit?.identity.containerId ? 'container' : 'host'] += preemptions;
    // The root is the kernel's threads, which nobody can move or limit.
    if (!culprit || culprit.path === '/' || waitSeconds === 0) return;
    const neighbour = standing.neighbours.get(culprit.row) ?? {
      cgroup: culprit.row.cgroups.at(-1) ?? culprit,
      seconds: 0,
      recentSeconds: 0,
    };
    neighbour.seconds += waitSeconds;
    neighbour.recentSeconds += waitSeconds;
    standing.neighbours.set(culprit.row, neighbour);
  }

  /** Lets old blame fade, and forgets the neighbours that matter least or have expired. */
  fade(now = performance.now()): void {
    const factor = 0.5 ** ((now - this.fadedAt) / HALF_LIFE_MS);
    this.fadedAt = now;
    for (const { neighbours } of this.standings.values()) {
      for (const [rank, neighbour] of worstFirst(neighbours).entries()) {
        neighbour.recentSeconds *= factor;
        const { row } = neighbour.cgroup;
        if (rank >= NEIGHBOURS_KEPT || row.isGone) neighbours.delete(row);
      }
    }
  }

  save(): SavedStanding[] {
    return Array.from(this.standings, ([row, { preemptions, neighbours }]) => [
      row.path,
      preemptions,
      Array.from(neighbours.values(), ({ cgroup, seconds, recentSeconds }) => [cgroup.id, seconds, recentSeconds]),
    ]);
  }

  restore(saved: SavedStanding[]): void {
    for (const [path, preemptions, rivals] of saved) {
      const row = this.table.rowAt(path);
      const neighbours = rivals.flatMap(([id, seconds, recentSeconds]): [Row, Neighbour][] => {
        const cgroup = this.table.get(id);
        return cgroup ? [[cgroup.row, { cgroup, seconds, recentSeconds }]] : [];
      });
      if (row) this.standings.set(row, { preemptions, neighbours: new Map(neighbours) });
    }
  }

  preemptionsOf(row: Row): Preemptions {
    return { self: 0, container: 0, host: 0, ...this.standings.get(row)?.preemptions };
  }

  neighboursOf(row: Row): Neighbour[] {
    const neighbours = this.standings.get(row)?.neighbours;
    const notable = neighbours
      ? worstFirst(neighbours).filter(({ recentSeconds }) => recentSeconds >= LEAST_RECENT_SECONDS)
      : [];
    return notable.slice(0, NEIGHBOURS_SHOWN).map((neighbour) => ({ ...neighbour }));
  }
}
