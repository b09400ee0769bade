import { UserError } from '../../common/errors.js';
import type { Cgroup } from '../../workloads/cgroups/cgroup.js';
import type { CgroupTracker } from '../../workloads/cgroups/tracker.js';

const USUAL_ROOT = '/sys/fs/cgroup';

/** Throws UserError unless the agent's cgroups have the IDs that programs get from the kernel. */
export function requireV2({ hierarchies }: CgroupTracker): void {
  if (hierarchies.tracked !== hierarchies.v2)
    throw new UserError('it needs the IDs of cgroup v2, but the agent tracks a v1 hierarchy; see --cgroup-hierarchy');
}

/** The folders of cgroups, as the host has them wherever --cgroup-root is. An entry in a map outlives its cgroup. */
export class CgroupFolders {
  private readonly root: string;
  /** The raw paths of those that have left the table. Those last asked for come last. */
  private readonly expired = new Map<number, string>();

  constructor(private readonly tracker: CgroupTracker) {
    this.root = tracker.hierarchies.layout === 'hybrid' ? `${USUAL_ROOT}/unified` : USUAL_ROOT;
    tracker.table.on('expired', ({ id, rawPath }) => this.remember(id, rawPath));
  }

  /** A raw string. */
  folderOf({ rawPath }: Pick<Cgroup, 'rawPath'>): string {
    return rawPath === '/' ? this.root : this.root + rawPath;
  }

  /** Undefined for a cgroup outside the scope. */
  labelOf(digits: string): string | undefined {
    const id = Number(digits);
    const remembered = this.expired.get(id);
    if (remembered !== undefined) this.remember(id, remembered);
    const rawPath = remembered ?? this.tracker.resolve(id)?.rawPath;
    if (rawPath !== undefined) return this.folderOf({ rawPath });
    return this.tracker.table.options.scope === '/' ? `unknown_cgroup_id:${digits}` : undefined;
  }

  private remember(id: number, rawPath: string): void {
    const { expired } = this;
    expired.delete(id);
    expired.set(id, rawPath);
    if (expired.size > this.tracker.table.options.maxCgroups) expired.delete(expired.keys().next().value ?? id);
  }
}
