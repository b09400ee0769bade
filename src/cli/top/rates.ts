import type { ListCgroupsResponse } from '../../api/generated/cgwatch/v1/agent_pb.js';
import { type Cgroup, CgroupRole, type Usage } from '../../api/generated/cgwatch/v1/cgroups_pb.js';
import { type Buckets, difference, quantile } from '../../common/quantile.js';
import { workloadName } from '../../events/workload-name.js';
import { workloadsOf } from './workloads.js';

/** Counts for each second, by cause, result or reason. */
export type Rates = Record<string, number>;

/** One workload over one interval. Ratios are 0 to 1. A figure that the agent lacks is undefined. */
export interface TopRow {
  node: string;
  name: string;
  cgroupId: string;
  cgroupPath: string;
  image: string;
  cpus: number | undefined;
  cpuLimit: number | undefined;
  throttledRatio: number | undefined;
  workingSetBytes: number | undefined;
  memoryLimitBytes: number | undefined;
  cpuPressure: number | undefined;
  memoryPressure: number | undefined;
  ioPressure: number | undefined;
  runqueueP99Seconds: number | undefined;
  readBytesPerSecond: number | undefined;
  writtenBytesPerSecond: number | undefined;
  retransmitsPerSecond: number | undefined;
  dnsQueriesPerSecond: Rates | undefined;
  dnsP99Seconds: number | undefined;
  packetDropsPerSecond: Rates | undefined;
  /** Since the agent started. */
  oomKills: number | undefined;
  runqueueWait: Buckets | undefined;
  blockLatency: Buckets | undefined;
  preemptionsPerSecond: Rates;
  /** With the seconds of waiting that each caused in a second. */
  neighbours: { name: string; cgroupPath: string; waitRatio: number }[];
}

type Figure = { [Key in keyof Usage]-?: Usage[Key] extends number | undefined ? Key : never }[keyof Usage];

function rowOf(node: string, { workload }: Cgroup, now: Usage, before: Usage, seconds: number): TopRow {
  const rate = (key: Figure): number | undefined => {
    const value = now[key];
    return value === undefined ? undefined : (value - (before[key] ?? 0)) / seconds;
  };
  const rates = (key: 'preemptions' | 'dnsQueries' | 'packetDrops'): Rates | undefined => {
    const counts = Object.entries(now[key]).map(([name, count]) => [
      name,
      (count - (before[key][name] ?? 0)) / seconds,
    ]);
    return counts.length > 0 ? Object.fromEntries(counts) : undefined;
  };
  const dnsLatency = difference(now.dnsLatency, before.dnsLatency);
  const periods = rate('cpuPeriods');
  const runqueueWait = difference(now.runqueueWait, before.runqueueWait);
  return {
    node,
    name: workloadName(workload),
    cgroupId: String(workload?.cgroupId),
    cgroupPath: workload?.cgroupPath ?? '',
    image: workload?.image ?? '',
    cpus: rate('cpuSeconds'),
    cpuLimit: now.cpuLimit,
    throttledRatio: periods && (rate('cpuThrottledPeriods') ?? 0) / periods,
    workingSetBytes: now.workingSetBytes,
    memoryLimitBytes: now.memoryLimitBytes,
    cpuPressure: rate('cpuPressureSeconds'),
    memoryPressure: rate('memoryPressureSeconds'),
    ioPressure: rate('ioPressureSeconds'),
    runqueueP99Seconds: runqueueWait && quantile(0.99, runqueueWait),
    readBytesPerSecond: rate('readBytes'),
    writtenBytesPerSecond: rate('writtenBytes'),
    retransmitsPerSecond: rate('tcpRetransmits'),
    dnsQueriesPerSecond: rates('dnsQueries'),
    dnsP99Seconds: dnsLatency && quantile(0.99, dnsLatency),
    packetDropsPerSecond: rates('packetDrops'),
    oomKills: now.oomKills,
    runqueueWait,
    blockLatency: difference(now.blockLatency, before.blockLatency),
    preemptionsPerSecond: rates('preemptions') ?? {},
    neighbours: now.neighbours.map(({ workload: other, waitSeconds }) => {
      const earlier = before.neighbours.find((neighbour) => neighbour.workload?.cgroupPath === other?.cgroupPath);
      const waited = Math.max(0, waitSeconds - (earlier?.waitSeconds ?? waitSeconds));
      return { name: workloadName(other), cgroupPath: other?.cgroupPath ?? '', waitRatio: waited / seconds };
    }),
  };
}

/** A pod has no row, so what is dropped in the network that its containers share is shown for each of them. */
function withPodDrops({ cgroups }: ListCgroupsResponse): Cgroup[] {
  const pods = new Map(
    cgroups.filter(({ role }) => role === CgroupRole.POD).map(({ workload, usage }) => [workload?.podUid, usage]),
  );
  return cgroups.map((cgroup) => {
    const { role, workload, usage } = cgroup;
    const ofPod = role === CgroupRole.CONTAINER ? pods.get(workload?.podUid) : undefined;
    if (!usage || !ofPod) return cgroup;
    const packetDrops = { ...usage.packetDrops };
    for (const [reason, count] of Object.entries(ofPod.packetDrops))
      packetDrops[reason] = (packetDrops[reason] ?? 0) + count;
    return { ...cgroup, usage: { ...usage, packetDrops } };
  });
}

/** The workloads that are in both of one agent's listings. */
export function ratesBetween(before: ListCgroupsResponse, now: ListCgroupsResponse): TopRow[] {
  const seconds = now.uptimeSeconds - before.uptimeSeconds;
  const earlier = new Map(withPodDrops(before).map(({ workload, usage }) => [workload?.cgroupId, usage]));
  return workloadsOf(withPodDrops(now)).flatMap((cgroup) => {
    const id = cgroup.workload?.cgroupId;
    const last = earlier.get(id);
    return seconds > 0 && cgroup.usage && last ? rowOf(now.node, cgroup, cgroup.usage, last, seconds) : [];
  });
}
