import type { Cgroup } from './cgroup.js';
import type { Hierarchy } from './hierarchies.js';
import type { CgroupTracker } from './tracker.js';

/** Finds the tracked cgroup for an ID in the I/O controller's hierarchy, which on v1 and hybrid hosts is another one. */
export class IoOwners {
  readonly hierarchy: Hierarchy | undefined;
  private readonly byTwinId = new Map<number, Cgroup>();
  private readonly twinIds = new Map<Cgroup, number>();

  constructor(private readonly tracker: CgroupTracker) {
    this.hierarchy = tracker.hierarchies.withController('blkio') ?? tracker.hierarchies.v2;
    tracker.table.on('expired', (cgroup) => this.forget(cgroup));
  }

  resolve(id: number): Cgroup | undefined {
    const { tracker, hierarchy } = this;
    if (!hierarchy || hierarchy === tracker.hierarchies.tracked) return tracker.resolve(id);
    if (!this.byTwinId.has(id)) {
      tracker.rationed(() => {
        for (const [twinId, rawPath] of tracker.list(hierarchy) ?? []) this.note(twinId, tracker.table.find(rawPath));
      });
    }
    return this.byTwinId.get(id);
  }

  /** Records a pair, such as one whose twin is about to vanish. */
  note(twinId: number, cgroup: Cgroup | undefined): void {
    if (!cgroup) return;
    this.forget(cgroup);
    this.byTwinId.set(twinId, cgroup);
    this.twinIds.set(cgroup, twinId);
  }

  private forget(cgroup: Cgroup): void {
    const twinId = this.twinIds.get(cgroup);
    if (twinId !== undefined && this.byTwinId.get(twinId) === cgroup) this.byTwinId.delete(twinId);
    this.twinIds.delete(cgroup);
  }
}
