import { searchForms } from '../../events/filter-forms.js';
import { type Rule, SEVERITIES, type Severity } from '../../findings/finding.js';
import * as format from './format.js';
import type { Measure } from './measures.js';
import type { LimitKey, Workload } from './workload.js';

export interface Column {
  /** As the address has it. */
  key: string;
  title: string;
  hint: string;
  value(workload: Workload): number | undefined;
  format: format.Format;
  /** A sparkline, and its own limit. */
  spark?: { measure: Measure; limit: LimitKey; least: number };
  /** The rules whose findings mark it. */
  rules: Rule[];
}

function fold(measures: Measure[], combine: (a: number, b: number) => number): Column['value'] {
  return ({ latest }) => {
    const known = measures.flatMap((measure) => latest[measure] ?? []);
    return known.length > 0 ? known.reduce((a, b) => combine(a, b)) : undefined;
  };
}

export const COLUMNS: Column[] = [
  {
    key: 'cpu',
    title: 'CPUs',
    hint: 'CPU time for each second, and the quota',
    value: ({ latest }) => latest.cpu,
    format: format.cpus,
    spark: { measure: 'cpu', limit: 'cpuLimit', least: 0.05 },
    rules: [],
  },
  {
    key: 'memory',
    title: 'Memory',
    hint: 'The working set, and the limit',
    value: ({ latest }) => latest.memory,
    format: format.bytes,
    spark: { measure: 'memory', limit: 'memoryLimitBytes', least: 2 ** 24 },
    rules: ['memory-reclaim'],
  },
  {
    key: 'throttled',
    title: 'Throttled',
    hint: 'The share of quota periods in which it was throttled',
    value: ({ latest }) => latest.throttled,
    format: format.share,
    rules: ['cpu-quota'],
  },
  {
    key: 'pressure',
    title: 'Pressure',
    hint: 'The share of time in which it waited for CPU, memory or I/O, whichever is worst',
    value: fold(['cpuPressure', 'memoryPressure', 'ioPressure'], Math.max),
    format: format.share,
    rules: ['memory-pressure'],
  },
  {
    key: 'wait',
    title: 'CPU wait',
    hint: 'The 99th percentile of its waits for a CPU',
    value: ({ latest }) => latest.wait99,
    format: format.seconds,
    rules: ['cpu-neighbour', 'parent-cpu-quota', 'cpu-contention'],
  },
  {
    key: 'io',
    title: 'Disk',
    hint: 'Bytes read and written',
    value: fold(['read', 'written'], (a, b) => a + b),
    format: format.byteRate,
    rules: ['slow-disk'],
  },
  {
    key: 'dns',
    title: 'DNS fails',
    hint: 'Queries that timed out or failed, other than with NXDOMAIN',
    value: ({ latest }) => latest.dnsFailed,
    format: format.rate,
    rules: ['dns'],
  },
  {
    key: 'packets',
    title: 'Net loss',
    hint: 'TCP retransmissions and dropped packets',
    value: fold(['retransmits', 'drops'], (a, b) => a + b),
    format: format.rate,
    rules: ['packet-drops', 'retransmits'],
  },
  {
    key: 'oom',
    title: 'OOM',
    hint: 'Processes killed for lack of memory, in all',
    value: ({ row }) => row.usage.oomKills,
    format: format.count,
    rules: ['oom'],
  },
];

const BADGES: Partial<Record<Rule, string>> = {
  oom: 'OOM kill',
  'memory-reclaim': 'Memory limit',
  'memory-pressure': 'Memory wait',
  'cpu-quota': 'Throttled',
  'parent-cpu-quota': "Parent's quota",
  'cpu-neighbour': 'Neighbour',
  'cpu-contention': 'CPU wait',
  'slow-disk': 'Slow disk',
  dns: 'DNS',
  'packet-drops': 'Drops',
  retransmits: 'Retransmits',
};

export interface Status {
  text: string;
  hint: string;
  /** Undefined where it is no trouble. */
  severity: Severity | undefined;
}

/** A container's count of kills marks it even for someone who came later. A unit's may be from a run long ago. */
function endingOf({ row: { exitCode, role, usage } }: Workload): Status {
  if (role === 'container' && usage.oomKills && exitCode !== 0)
    return { text: 'OOM kill', hint: 'It lost a process to the OOM killer, and has ended', severity: 'critical' };
  return {
    text: exitCode === undefined ? 'Ended' : `Exited ${exitCode}`,
    hint: '',
    severity: exitCode ? 'notice' : undefined,
  };
}

/** Its worst finding, or else its end. */
export function statusOf(workload: Workload): Status | undefined {
  const { findings, state, row } = workload;
  const [worst] = findings;
  // What slowed a workload no longer matters once it has ended.
  if (worst && (state === 'running' || worst.severity === 'critical')) {
    const more = findings.length > 1 ? ` +${findings.length - 1}` : '';
    const hint = findings.map(({ summary }) => summary).join('. ');
    return { text: (BADGES[worst.rule] ?? worst.rule) + more, hint, severity: worst.severity };
  }
  if (state !== 'running') return endingOf(workload);
  return row.health === 0
    ? { text: 'Not healthy', hint: 'It is starting, or fails its health check', severity: 'notice' }
    : undefined;
}

export interface Listing {
  search: string;
  /** "status", "name" or a column's key. */
  sort: string;
  isReversed: boolean;
  showsAll: boolean;
}

export const SORT_KEYS = ['status', 'name', ...COLUMNS.map(({ key }) => key)];

function matcher(search: string): (workload: Workload) => boolean {
  const words = search.split(/\s+/).filter(Boolean).map(searchForms);
  if (words.length === 0) return () => true;
  return (workload) => {
    const { id, name, labels } = workload.row;
    const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value}`);
    const text = [name, workload.name, id, ...pairs, statusOf(workload)?.text].join('\n').toLowerCase();
    return words.every((forms) => forms.some((form) => text.includes(form)));
  };
}

function troubleRank(workload: Workload): number {
  const severity = statusOf(workload)?.severity;
  return severity ? SEVERITIES.length - SEVERITIES.indexOf(severity) : workload.state === 'running' ? 0 : -1;
}

const { compare: compareNames } = new Intl.Collator('en', { numeric: true });

/** The table's rows: the worst or largest first, or by name. What has no figure is last in either direction. */
export function arrange(workloads: readonly Workload[], { search, sort, isReversed, showsAll }: Listing): Workload[] {
  const matches = matcher(search);
  const value = sort === 'status' ? troubleRank : COLUMNS.find(({ key }) => key === sort)?.value;
  const sign = isReversed ? -1 : 1;
  return workloads
    .filter((workload) => (showsAll || workload.isNotable) && matches(workload))
    .map((workload) => ({
      workload,
      figure: value?.(workload),
      // Over a minute and rounded, so that rows do not change places at each reading.
      cpu:
        sort === 'status' && workload.figures
          ? Math.round((100 * (workload.figures.cpuSeconds ?? 0)) / workload.figures.seconds)
          : 0,
    }))
    .sort(
      (a, b) =>
        Number(a.figure === undefined) - Number(b.figure === undefined) ||
        sign * ((b.figure ?? 0) - (a.figure ?? 0) || b.cpu - a.cpu) ||
        (value ? 1 : sign) * compareNames(a.workload.row.name, b.workload.row.name),
    )
    .map(({ workload }) => workload);
}
