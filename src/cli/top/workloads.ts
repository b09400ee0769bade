import { type Cgroup, CgroupRole } from '../../api/generated/cgwatch/v1/cgroups_pb.js';
import { type Candidate, notableRows } from '../../common/notable-rows.js';

const KINDS: Partial<Record<CgroupRole, Candidate['kind']>> = {
  [CgroupRole.CONTAINER]: 'container',
  [CgroupRole.UNIT]: 'unit',
  [CgroupRole.SANDBOX]: 'hidden',
};

/** The cgroups of one agent that get a row. */
export function workloadsOf(listing: readonly Cgroup[]): Cgroup[] {
  return notableRows(listing, ({ workload, parentId, role, usage }) => ({
    key: workload?.cgroupId,
    parentKey: parentId,
    kind: usage ? (KINDS[role] ?? 'other') : 'hidden',
    hasProcesses: (usage?.processes ?? 0) > 0,
  }));
}
