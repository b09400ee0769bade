import type { ProbeReport } from '../snapshot.js';
import * as format from './format.js';
import type { Measure } from './measures.js';
import type { LimitKey, Workload } from './workload.js';

export interface Line {
  measure: Measure;
  label: string;
  /** A colour of the style sheet. A limit is dashed. */
  colour: 'first' | 'second' | 'third' | 'bad' | 'limit';
}

export interface Chart {
  title: string;
  lines: Line[];
  format: format.Format;
  /** The scale reaches at least this far, so that noise looks small. */
  least: number;
  isBinary?: true;
  /** The probes that it rests on. */
  probes?: string[];
  /** Why it is empty, if those are attached. */
  whenEmpty: string;
  /** The limit in it, which may be that of a cgroup above. */
  limit?: LimitKey;
  /** Zeros alone leave it empty. */
  isOfFaults?: true;
}

const line = (measure: Measure, label: string, colour: Line['colour'] = 'first'): Line => ({ measure, label, colour });
const latency = (median: Measure, tail: Measure): Pick<Chart, 'lines' | 'format' | 'least'> => ({
  lines: [line(median, 'median'), line(tail, '99th percentile', 'second')],
  format: format.seconds,
  least: 0.001,
});

export const CHARTS: Chart[] = [
  {
    title: 'CPUs',
    lines: [line('cpu', 'used'), line('cpuLimit', 'quota', 'limit')],
    format: format.cpus,
    least: 0.05,
    whenEmpty: 'Its CPU time is not counted.',
    limit: 'cpuLimit',
  },
  {
    title: 'Memory',
    lines: [line('memory', 'working set'), line('memoryLimit', 'limit', 'limit')],
    format: format.bytes,
    least: 2 ** 22,
    isBinary: true,
    whenEmpty: 'It has no memory controller.',
    limit: 'memoryLimitBytes',
  },
  {
    title: 'Throttling',
    lines: [line('throttled', 'periods throttled', 'second')],
    format: format.share,
    least: 1,
    whenEmpty: 'It has no CPU quota of its own.',
  },
  {
    title: 'Pressure',
    lines: [line('cpuPressure', 'CPU'), line('memoryPressure', 'memory', 'second'), line('ioPressure', 'I/O', 'third')],
    format: format.share,
    least: 0.1,
    whenEmpty: 'Not measured: it needs cgroup v2, and a kernel with PSI on.',
  },
  {
    title: 'Waits for a CPU',
    ...latency('wait50', 'wait99'),
    probes: ['sched'],
    whenEmpty: 'It has not asked for a CPU.',
  },
  {
    title: 'Disk throughput',
    lines: [line('read', 'read'), line('written', 'written', 'second')],
    format: format.byteRate,
    least: 2 ** 16,
    isBinary: true,
    whenEmpty: 'No disk I/O is counted for it.',
  },
  { title: 'Disk latency', ...latency('disk50', 'disk99'), probes: ['block'], whenEmpty: 'No disk requests.' },
  {
    title: 'DNS queries',
    lines: [line('dnsAnswered', 'answered'), line('dnsFailed', 'failed', 'bad')],
    format: format.rate,
    least: 1,
    probes: ['dns'],
    whenEmpty: 'No queries.',
  },
  { title: 'DNS latency', ...latency('dns50', 'dns99'), probes: ['dns'], whenEmpty: 'No answers.' },
  {
    title: 'Packet loss',
    lines: [line('retransmits', 'retransmitted', 'second'), line('drops', 'dropped', 'bad')],
    format: format.rate,
    least: 1,
    probes: ['tcp', 'drops'],
    whenEmpty: 'None seen.',
    isOfFaults: true,
  },
];

const LIST = new Intl.ListFormat('en-GB');

/** Sentences on those of these probes that count nothing. */
export function blindness(names: readonly string[], probes: readonly ProbeReport[]): string[] {
  const blind = probes.filter(({ name, parts }) => names.includes(name) && !parts[0]?.variant);
  return [true, false].flatMap((isOff) => {
    const some = blind.filter(({ parts }) => (parts.length === 0) === isOff).map(({ name }) => name);
    const [noun, verb] = some.length > 1 ? ['probes', 'are'] : ['probe', 'is'];
    return some.length > 0 ? [`The ${noun} ${LIST.format(some)} ${isOff ? `${verb} off` : 'did not attach'}.`] : [];
  });
}

export function whyEmpty(chart: Chart, { state, figures }: Workload, probes: readonly ProbeReport[]): string {
  const reasons = blindness(chart.probes ?? [], probes);
  if (reasons.length > 0) return reasons.join(' ');
  if (state !== 'running') return 'Nothing was seen before it ended.';
  return figures ? chart.whenEmpty : 'Measuring…';
}
