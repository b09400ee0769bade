// From two listings of a node to what the rules on metrics are given.
import type { ListCgroupsResponse } from '../../api/generated/cgwatch/v1/agent_pb.js';
import { type Cgroup, CgroupRole, type Usage } from '../../api/generated/cgwatch/v1/cgroups_pb.js';
import { parentPath } from '../../common/cgroup-path.js';
import { workloadName } from '../../events/workload-name.js';
import type { Figures, Measured, Subject } from '../../findings/figures.js';
import { figuresBetween, type Totals } from '../../findings/gains.js';
import { workloadsOf } from '../top/workloads.js';
import { isAtOrBelow } from './catalogue.js';

/** When counting began, by the node's clock. */
export interface Counting {
  nowMs: number;
  /** The probes'. The kernel's own counters begin with their cgroup. */
  probesMs: number;
  /** Totals that began earlier than this are not wanted. */
  earliestMs: number;
  /** Whether a cgroup has taken over the counters of an earlier one with its path. */
  isSuccessor(path: string): boolean;
}

const pathOf = ({ workload }: Cgroup): string => workload?.cgroupPath ?? '';
const isGone = ({ removedSecondsAgo }: Cgroup): boolean => removedSecondsAgo !== undefined;

function totalsOf(usage: Usage): Totals {
  const neighbours = usage.neighbours.map(({ workload, waitSeconds }) => ({
    name: workloadName(workload),
    waitSeconds,
  }));
  return { ...usage, neighbours };
}

/** The kernel's figures and the probes', which cover different times in a cgroup that is older than the agent. */
function bySource(figures: Figures): [kernel: Figures, probes: Omit<Figures, 'seconds'>] {
  const { cpuWaitSeconds, preemptions, neighbours, blockRequests, packetDrops, oomKills, ...kernel } = figures;
  return [kernel, { cpuWaitSeconds, neighbours, blockRequests, packetDrops, oomKills }];
}

export class Readings {
  readonly seconds: number;
  /** The newest cgroup at each path that has figures. */
  private readonly rows = new Map<string, Cgroup>();
  private readonly earlier: Map<bigint | undefined, Usage | undefined>;
  private readonly parents: Set<string>;

  constructor(
    before: ListCgroupsResponse,
    private readonly listing: ListCgroupsResponse,
    private readonly tops: ReadonlySet<string>,
  ) {
    this.seconds = listing.uptimeSeconds - before.uptimeSeconds;
    this.earlier = new Map(before.cgroups.map(({ workload, usage }) => [workload?.cgroupId, usage]));
    for (const cgroup of listing.cgroups)
      if (cgroup.usage && !(isGone(cgroup) && this.rows.has(pathOf(cgroup)))) this.rows.set(pathOf(cgroup), cgroup);
    this.parents = new Set([...this.rows.keys()].filter((path) => path !== '/').map(parentPath));
  }

  /** Of a cgroup that still exists. */
  usageAt(path: string): Usage | undefined {
    const cgroup = this.rows.get(path);
    return cgroup && !isGone(cgroup) ? cgroup.usage : undefined;
  }

  /** The target's own cgroups, with those below them. */
  get own(): Cgroup[] {
    return [...this.rows].filter(([path]) => isAtOrBelow(path, this.tops)).map(([, cgroup]) => cgroup);
  }

  /** The node's other workloads, over the interval. */
  get others(): Measured[] {
    const live = this.listing.cgroups.filter((cgroup) => !isGone(cgroup));
    const isAbove = (path: string): boolean => [...this.tops].some((top) => isAtOrBelow(top, new Set([path])));
    const strangers = workloadsOf(live).filter((one) => !isAtOrBelow(pathOf(one), this.tops) && !isAbove(pathOf(one)));
    return strangers.flatMap((cgroup) => this.lately(cgroup) ?? []);
  }

  /** A cgroup over the interval, if it lasted through it. */
  lately(cgroup: Cgroup | undefined): Measured | undefined {
    const before = this.earlier.get(cgroup?.workload?.cgroupId);
    if (!cgroup?.usage || !before || isGone(cgroup) || this.seconds <= 0) return undefined;
    const figures = figuresBetween(totalsOf(before), totalsOf(cgroup.usage), this.seconds);
    return { name: workloadName(cgroup.workload), figures };
  }

  rowAt(path: string): Cgroup | undefined {
    return this.rows.get(path);
  }

  present(): Subject[] {
    const { others } = this;
    return this.subjects((cgroup) => this.lately(cgroup)).map((subject) => ({ ...subject, others }));
  }

  totals({ nowMs, probesMs, earliestMs, isSuccessor }: Counting): Subject[] {
    const part = (isProbes: boolean) => (cgroup: Cgroup) => {
      const { usage, workload, removedSecondsAgo = 0 } = cgroup;
      if (!usage || cgroup.createTimeSeconds === undefined || isSuccessor(pathOf(cgroup))) return undefined;
      const createdMs = 1000 * cgroup.createTimeSeconds;
      const startMs = isProbes ? probesMs : createdMs;
      if (startMs < earliestMs || (isProbes && createdMs >= probesMs)) return undefined;
      const seconds = (nowMs - startMs) / 1000 - removedSecondsAgo;
      const all = figuresBetween(undefined, totalsOf(usage), seconds);
      const [kernel, probes] = bySource(all);
      const figures = isProbes ? { ...probes, seconds } : createdMs < probesMs ? kernel : all;
      return { name: workloadName(workload), figures };
    };
    return [...this.subjects(part(false)), ...this.subjects(part(true))];
  }

  private subjects(measure: (cgroup: Cgroup) => Measured | undefined): Subject[] {
    const above = (path: string): Cgroup[] =>
      path === '/' ? [] : [this.rows.get(parentPath(path)) ?? [], above(parentPath(path))].flat();
    const { own } = this;
    // A packet that has no socket counts for the pod, whichever container it was for.
    const pods = own.flatMap((cgroup) => above(pathOf(cgroup))).filter(({ role }) => role === CgroupRole.POD);
    return [...new Set([...own, ...pods])].flatMap((cgroup): Subject[] => {
      const measured = measure(cgroup);
      if (!measured) return [];
      // The kernel's figures include the cgroups below, which have findings of their own.
      const isFrame = cgroup.role === CgroupRole.POD || (this.parents.has(pathOf(cgroup)) && !cgroup.usage?.processes);
      const { seconds, packetDrops } = measured.figures;
      if (isFrame || cgroup.role === CgroupRole.SANDBOX) return [{ ...measured, figures: { seconds, packetDrops } }];
      return [{ ...measured, parents: above(pathOf(cgroup)).flatMap((parent) => measure(parent) ?? []) }];
    });
  }
}
