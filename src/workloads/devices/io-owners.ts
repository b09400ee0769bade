import { textOf } from '../../common/text.js';
import type { Cgroup } from '../cgroups/cgroup.js';
import { type Hierarchy, idOf } from '../cgroups/hierarchies.js';
import type { CgroupTracker } from '../cgroups/tracker.js';

const TRUE_ROOT_ID = 1;
/** A twin can be removed and made again while its cgroup stays. The counts of this many stay with that cgroup. */
const MOST_TWINS = 16;

/** Finds the tracked cgroup for an ID in the I/O controller's hierarchy, which on v1 and hybrid hosts is another one. */
export class IoOwners {
  readonly hierarchy: Hierarchy | undefined;
  private readonly byTwinId = new Map<number, Cgroup>();
  private readonly twinIds = new Map<Cgroup, number[]>();

  constructor(private readonly tracker: CgroupTracker) {
    this.hierarchy = tracker.hierarchies.withController('blkio') ?? tracker.hierarchies.v2;
    tracker.table.on('expired', (cgroup) => {
      for (const twinId of this.twinIds.get(cgroup) ?? []) this.forget(twinId, cgroup);
      this.twinIds.delete(cgroup);
    });
  }

  /** The scope's ID in that hierarchy, if it has a cgroup there now. With no hierarchy, all I/O is the true root's. */
  get scopeId(): number | undefined {
    const { hierarchies, table } = this.tracker;
    if (this.hierarchy && this.hierarchy !== hierarchies.tracked) return idOf(this.hierarchy, table.options.scope);
    return this.hierarchy || hierarchies.scopeId === TRUE_ROOT_ID ? hierarchies.scopeId : undefined;
  }

  /** Why the kernel does not tell the scope's I/O from the rest just now, in words that follow "it". */
  get shortfall(): string | undefined {
    if (!this.hierarchy) return 'cannot tell whose I/O a request is, because no blkio hierarchy is mounted';
    if (this.scopeId !== undefined) return undefined;
    return `counts nothing until the scope has a cgroup in ${textOf(this.hierarchy.folder)}`;
  }

  resolve(id: number): Cgroup | undefined {
    const { tracker, hierarchy } = this;
    if (!hierarchy || hierarchy === tracker.hierarchies.tracked) return tracker.resolve(id);
    if (!this.byTwinId.has(id) && this.scopeId !== undefined) {
      tracker.rationed(() => {
        for (const [twinId, rawPath] of tracker.list(hierarchy) ?? []) this.note(twinId, tracker.table.find(rawPath));
      });
    }
    return this.byTwinId.get(id);
  }

  /** Records a pair, such as one whose twin is about to vanish. */
  note(twinId: number, cgroup: Cgroup | undefined): void {
    if (!cgroup) return;
    const twinIds = [twinId, ...(this.twinIds.get(cgroup) ?? []).filter((other) => other !== twinId)];
    for (const oldest of twinIds.splice(MOST_TWINS)) this.forget(oldest, cgroup);
    this.byTwinId.set(twinId, cgroup);
    this.twinIds.set(cgroup, twinIds);
  }

  private forget(twinId: number, cgroup: Cgroup): void {
    if (this.byTwinId.get(twinId) === cgroup) this.byTwinId.delete(twinId);
  }
}
