import type { Buckets } from '../../common/quantile.js';
import { formatBytes, formatSeconds } from '../../common/units.js';
import type { Rates, TopRow } from './rates.js';
import { fit, percent, rate } from './table.js';

const HEIGHT = 22;
const LABEL_WIDTH = 12;
const BAR_WIDTH = 20;
const HISTOGRAM_WIDTH = 39;

function shown(value: number | undefined, format: (value: number) => string, before = '', after = ''): string {
  return value === undefined ? '' : before + format(value) + after;
}

function commonestFirst(rates: Rates = {}): string[] {
  return Object.entries(rates)
    .filter(([, value]) => value > 0)
    .sort(([, a], [, b]) => b - a)
    .map(([name, value]) => `${name} ${rate(value)}/s`);
}

function histogramLines(title: string, buckets: Buckets | undefined): string[] {
  if (!buckets) return [];
  const { bounds, counts } = buckets;
  const most = Math.max(1, ...counts);
  const lines = counts.map((count, index) => {
    const bound = bounds[index];
    const range = bound === undefined ? `> ${formatSeconds(bounds.at(-1) ?? 0)}` : `≤ ${formatSeconds(bound)}`;
    return `${range.padStart(8)} ${String(count).padStart(7)} ${'█'.repeat(Math.ceil((BAR_WIDTH * count) / most))}`;
  });
  return [title, ...lines];
}

/** All that is known of one row, for the last interval. It fits 80 columns by 22 lines. */
export function detailLines(row: TopRow, width: number): string[] {
  const share = (name: string, ratio: number | undefined): string => shown(ratio, percent, name && `${name} `, '%');
  const facts: [string, ...string[]][] = [
    ['Cgroup', row.cgroupPath],
    [
      'CPU',
      share('', row.cpus),
      share('limit', row.cpuLimit),
      shown(row.throttledRatio, percent, 'throttled in ', '% of periods'),
    ],
    [
      'Memory',
      shown(row.workingSetBytes, formatBytes),
      shown(row.memoryLimitBytes, formatBytes, 'limit '),
      shown(row.oomKills, String, 'OOM kills '),
    ],
    ['Pressure', share('cpu', row.cpuPressure), share('memory', row.memoryPressure), share('io', row.ioPressure)],
    [
      'Disk',
      shown(row.readBytesPerSecond, formatBytes, 'read ', '/s'),
      shown(row.writtenBytesPerSecond, formatBytes, 'written ', '/s'),
    ],
    ['DNS', ...commonestFirst(row.dnsQueriesPerSecond), shown(row.dnsP99Seconds, formatSeconds, 'p99 ')],
    ['Drops', ...commonestFirst(row.packetDropsPerSecond)],
    [
      'Preempted',
      ...Object.entries(row.preemptionsPerSecond)
        .sort()
        .map(([cause, value]) => `by ${cause} ${value.toFixed(0)}/s`),
    ],
    ...row.neighbours.map(({ name, waitRatio }): [string, string] => [
      'Neighbour',
      `${name} kept it waiting ${(1000 * waitRatio).toFixed(0)}ms/s`,
    ]),
  ];
  const [waits, requests] = [
    histogramLines('Waits for a CPU', row.runqueueWait),
    histogramLines('Block requests', row.blockLatency),
  ];
  const histograms = Array.from(
    { length: Math.max(waits.length, requests.length) },
    (_, index) => `${(waits[index] ?? '').padEnd(HISTOGRAM_WIDTH)} ${requests[index] ?? ''}`,
  );
  return [
    fit(`${row.name}  ${row.image}`, width),
    ...facts.map(
      ([label, ...parts]) =>
        label.padEnd(LABEL_WIDTH) + fit(parts.filter(Boolean).join(', ') || '-', width - LABEL_WIDTH),
    ),
    ...(1 + facts.length + histograms.length < HEIGHT ? [''] : []),
    ...histograms.map((text) => text.slice(0, width)),
  ];
}
