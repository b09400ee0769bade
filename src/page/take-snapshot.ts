import { setImmediate } from 'node:timers/promises';
import { workloadName } from '../events/workload-name.js';
import { expose } from '../metrics/exposition.js';
import type { Reading, UsageFields } from '../metrics/family.js';
import { podLabelName } from '../metrics/labels.js';
import type { Registry } from '../metrics/registry.js';
import type { Names, Row } from '../workloads/cgroups/cgroup.js';
import { containerLabelName } from '../workloads/runtimes/label-choice.js';
import type { Snapshot, SnapshotRow } from './snapshot.js';

/** Not `containers` or `custom`, which remember their readings. */
const GROUPS = ['resources', 'sched', 'block', 'dns', 'drops', 'tcp', 'oom'];
/** A reading costs in proportion to the rows, so with these a viewer takes the same share of a CPU on any large node. */
const LEAST_INTERVAL_MS = 2000;
const INTERVAL_MS_PER_ROW = 3;
/** Events and scrapes get a turn after this many rows. */
const ROWS_PER_TURN = 250;

export interface SnapshotSources {
  /** Those that have resource series now. */
  rows(): Row[];
  stateOf(row: Row): Pick<SnapshotRow, 'exitCode' | 'health'>;
  node(): Pick<Snapshot, 'machine' | 'probes'>;
}

function labelsOf({ container, image, name, namespace, pod, podLabels, containerLabels = {} }: Names) {
  const labels = [
    ...Object.entries({ namespace, pod, container, name, image }),
    ...Object.entries(podLabels).map(([key, value]) => [podLabelName(key), value]),
    ...Object.entries(containerLabels).map(([key, value]) => [containerLabelName(key), value]),
  ];
  return Object.fromEntries(labels.filter(([, value]) => value !== '')) as SnapshotRow['labels'];
}

function describe(row: Row, readings: readonly Reading[], sources: SnapshotSources): SnapshotRow[] {
  const cgroup = row.cgroups.at(-1);
  if (!cgroup) return [];
  const fields: UsageFields = {};
  for (const reading of readings) Object.assign(fields, reading.usage?.(row));
  // A cgroup that is younger than the reading has nothing to count from yet.
  if (row.live && fields.cpuSeconds === undefined && fields.processes === undefined) return [];
  const neighbours = fields.neighbours?.map(({ workload, waitSeconds = 0 }) => ({
    id: workload?.cgroupPath ?? '',
    name: workloadName(workload),
    waitSeconds,
  }));
  const { role } = cgroup.identity;
  return [
    {
      id: row.path,
      name: workloadName(cgroup.workload),
      role: row.names.sandbox ? 'sandbox' : role === 'inside-container' ? 'other' : role,
      labels: labelsOf(row.names),
      hasEnded: row.live ? undefined : true,
      ...sources.stateOf(row),
      usage: Object.assign(fields, { neighbours }) as SnapshotRow['usage'],
    },
  ];
}

function metricsText(readings: readonly Reading[]): string {
  return Array.from(expose(readings.flatMap(({ families }) => families)), String).join('');
}

/** A `Snapshot` as JSON. It reads as the API does, so it is no scrape and leaves no trace in one. */
export async function takeSnapshot(
  registry: Registry,
  sources: SnapshotSources,
  page: string,
): Promise<{ json: string; intervalMs: number }> {
  const readings = await registry.read(GROUPS);
  const [uptimeSeconds, timeSeconds] = [performance.now() / 1000, Date.now() / 1000];
  const rows = sources.rows();
  const parts: string[] = [];
  for (let first = 0; first < rows.length; first += ROWS_PER_TURN) {
    if (first > 0) await setImmediate();
    const some = rows.slice(first, first + ROWS_PER_TURN).flatMap((row) => describe(row, readings, sources));
    if (some.length > 0) parts.push(JSON.stringify(some).slice(1, -1));
  }
  const head: Omit<Snapshot, 'rows'> = {
    page,
    startSeconds: performance.timeOrigin / 1000,
    uptimeSeconds,
    timeSeconds,
    intervalMs: Math.max(LEAST_INTERVAL_MS, INTERVAL_MS_PER_ROW * rows.length),
    ...sources.node(),
    agentMetrics: metricsText(await registry.read(['agent'], [], true)),
  };
  return { json: `${JSON.stringify(head).slice(0, -1)},"rows":[${parts.join(',')}]}`, intervalMs: head.intervalMs };
}
