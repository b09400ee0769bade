import type { Cgroup, Row } from '../workloads/cgroups/cgroup.js';
import type { CgroupTracker } from '../workloads/cgroups/tracker.js';

/** A cgroup can be made, counted for and removed while its events are still in the ring. */
const PATIENCE_MS = 2000;

/** Whose an entry is. */
export interface Owner {
  /** Undefined for a cgroup outside the scope. */
  row: Row | undefined;
  /** Whether the entry is to leave the map. */
  isGone: boolean;
}

/** Finds the rows of the cgroup IDs in one map, pass by pass. */
export class Owners {
  /** Those removed since the last pass began. The table may have forgotten them by the next. */
  private removed = new Map<number, Row>();
  /** IDs that no cgroup has been found for, and since when. */
  private strangers = new Map<number, number>();

  constructor(private readonly tracker: CgroupTracker) {}

  noteRemoval({ id, row }: Cgroup): void {
    this.removed.set(id, row);
  }

  hasExpired(row: Row): boolean {
    return row.isGone && row !== this.tracker.table.unattributed;
  }

  /** What it returns gives undefined for an ID that is to wait for a later pass. */
  beginPass(): (id: number) => Owner | undefined {
    const { removed, strangers, tracker } = this;
    const { unattributed, options } = tracker.table;
    [this.removed, this.strangers] = [new Map(), new Map()];
    const now = performance.now();
    return (id) => {
      if (id === 0) return { row: unattributed, isGone: false };
      const cgroup = removed.has(id) ? undefined : tracker.resolve(id);
      if (cgroup && cgroup.removedAt === undefined) return { row: cgroup.row, isGone: false };
      const row = cgroup?.row ?? removed.get(id);
      if (row) return { row: row.isGone ? unattributed : row, isGone: true };
      const since = strangers.get(id) ?? now;
      this.strangers.set(id, since);
      return now - since < PATIENCE_MS
        ? undefined
        : { row: options.scope === '/' ? unattributed : undefined, isGone: true };
    };
  }
}
