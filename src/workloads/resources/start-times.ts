import type { KernelFiles } from '../../kernel/files.js';
import type { Cgroup } from '../cgroups/cgroup.js';
import type { CgroupTracker } from '../cgroups/tracker.js';
import type { HostProc } from '../processes/host-proc.js';
import type { Elder, Elders } from './elders.js';
import type { KernelAges } from './kernel-ages.js';

/** Two times this close tell of the same moment. */
const SAME_MOMENT_SECONDS = 0.05;
/** Times this close need no second opinion. */
const CLOSE_SECONDS = 1;

const wallSeconds = (): number => Date.now() / 1000;

/**
 * Dates the cgroups that the agent did not see being made. The kernel keeps no such time: a file's is that of the first
 * look at it since its inode was last dropped from the cache. So this takes the earliest sign that the cgroup existed.
 */
export class StartTimes {
  private readonly agentStart = wallSeconds();
  private firstListing = Number.POSITIVE_INFINITY;
  /** When the cgroups that the first listing lacked turned up. */
  private readonly arrivals = new WeakMap<Cgroup, number>();

  constructor(
    private readonly tracker: CgroupTracker,
    private readonly files: KernelFiles,
    private readonly proc: HostProc,
    private readonly elders: Elders,
    private readonly ages: KernelAges | undefined,
  ) {
    tracker.table.on('added', (cgroup) => {
      if (tracker.repairs > 0) this.arrivals.set(cgroup, wallSeconds());
      else this.firstListing = wallSeconds();
    });
  }

  /** In wall time. NaN if the cgroup has gone. */
  of(cgroup: Cgroup): number {
    const fileTime = this.fileTime(cgroup);
    if (Number.isNaN(fileTime)) return fileTime;
    const stamps = this.stamps(cgroup);
    const arrival = this.arrivals.get(cgroup);
    // Where it is as good, the file's time wins, because it is the same after a restart.
    const earliest = Math.min(arrival ?? this.firstListing, ...stamps);
    const latest = earliest < fileTime - SAME_MOMENT_SECONDS ? earliest : fileTime;
    // Stamps that agree have not moved since they were set.
    if (Math.abs((stamps[0] ?? Number.NaN) - (stamps[1] ?? Number.NaN)) < SAME_MOMENT_SECONDS) return latest;

    // A process can be older than its cgroup, if it was moved there.
    const [elder] = this.elders.below(cgroup);
    const born = wallSeconds() - this.proc.uptimeSeconds() + (elder?.startSeconds ?? Number.NaN);
    if (!elder || !(born < latest - CLOSE_SECONDS)) return latest;
    const wasDropped = fileTime > (arrival === undefined ? this.agentStart : arrival + CLOSE_SECONDS);
    if (!wasDropped && !this.cameWith(cgroup, elder)) return latest;
    return arrival === undefined ? born : Math.max(born, this.agentStart);
  }

  /** Whether the cgroup is of a kind that is made for its first process. */
  private cameWith({ identity, name }: Cgroup, { pid }: Elder): boolean {
    if (identity.role === 'container' || identity.role === 'pod' || name.endsWith('.service')) return true;
    const pids = this.proc.namespacePids(pid);
    return pids.length > 1 && pids.at(-1) === 1;
  }

  private fileTime({ rawPath }: Cgroup): number {
    const { folder } = this.tracker.hierarchies.tracked;
    const own = this.files.modifiedSeconds(folder, rawPath);
    const inner = this.files.modifiedSeconds(folder, `${rawPath}/cgroup.procs`);
    return inner < own || Number.isNaN(own) ? inner : own;
  }

  private stamps({ rawPath }: Cgroup): number[] {
    const { ages, tracker } = this;
    const memory = tracker.hierarchies.withController('memory') ?? tracker.hierarchies.v2;
    const found = memory && ages && this.files.withOpen(memory.folder, rawPath, (fd) => ages.of(fd));
    return found?.map((age) => wallSeconds() - age) ?? [];
  }
}
