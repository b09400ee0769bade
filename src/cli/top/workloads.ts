import { type Cgroup, CgroupRole } from '../../api/generated/cgwatch/v1/cgroups_pb.js';

const hasProcesses = ({ usage }: Cgroup): boolean => (usage?.processes ?? 0) > 0;

function isManaged(cgroup: Cgroup): boolean {
  return cgroup.role === CgroupRole.CONTAINER || (cgroup.role === CgroupRole.UNIT && hasProcesses(cgroup));
}

/**
 * The cgroups of one agent that get a row: containers, services, and others with processes of their own. Figures
 * include descendants, so a plain cgroup above a container or service gets none: it would always be on top.
 */
export function workloadsOf(listing: readonly Cgroup[]): Cgroup[] {
  const cgroups = listing.filter(({ usage, role }) => usage && role !== CgroupRole.SANDBOX);
  const parentOf = new Map(listing.map(({ workload, parentId }) => [workload?.cgroupId, parentId]));
  const parents = new Set<bigint | undefined>(parentOf.values());
  const aboveManaged = new Set<bigint | undefined>();
  for (const { parentId } of cgroups.filter(isManaged)) {
    for (let id: bigint | undefined = parentId; !aboveManaged.has(id); id = parentOf.get(id)) aboveManaged.add(id);
  }
  return cgroups.filter((cgroup) => {
    const id = cgroup.workload?.cgroupId;
    if (isManaged(cgroup)) return true;
    if (hasProcesses(cgroup)) return !aboveManaged.has(id);
    // With no container or service, an empty cgroup is what there is to watch: its processes may come and go.
    return aboveManaged.size === 0 && !parents.has(id);
  });
}
