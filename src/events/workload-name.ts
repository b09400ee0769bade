import type { Workload } from '../api/generated/cgwatch/v1/cgroups_pb.js';

const SHORT_ID = 12;

/** The most telling name that a workload has. */
export function workloadName(workload: Partial<Omit<Workload, '$typeName'>> | undefined): string {
  if (!workload) return '-';
  const { namespace, pod, container, containerId = '', cgroupPath = '', cgroupId } = workload;
  if (pod) return [namespace, pod, container].filter(Boolean).join('/');
  const unit = cgroupPath.endsWith(`/${workload.unit}`) ? workload.unit : '';
  return container || containerId.slice(0, SHORT_ID) || unit || cgroupPath || `cgroup ${cgroupId}`;
}
