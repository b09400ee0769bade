import type { Counts, Durations, Figures } from './figures.js';

interface Distribution {
  counts?: readonly number[] | undefined;
  sum?: number | undefined;
}

type Counter =
  | 'cpuSeconds'
  | 'cpuPeriods'
  | 'cpuThrottledPeriods'
  | 'cpuPressureSeconds'
  | 'memoryLimitHits'
  | 'memoryHighEvents'
  | 'refaults'
  | 'memoryPressureSeconds'
  | 'oomKills'
  | 'ioPressureSeconds'
  | 'readBytes'
  | 'writtenBytes'
  | 'tcpRetransmits';
type Gauge = 'cpuLimit' | 'workingSetBytes' | 'memoryLimitBytes';
type Tally = 'preemptions' | 'dnsQueries' | 'packetDrops';
type Timing = 'runqueueWait' | 'blockLatency' | 'dnsLatency';

/** One reading of a workload: the API's Usage, with its neighbours by name. */
export type Totals = { [Key in Counter | Gauge]?: number | undefined } & { [Key in Tally]?: Counts | undefined } & {
  [Key in Timing]?: Distribution | undefined;
} & { neighbours?: Figures['neighbours'] };

const MOST_NEIGHBOURS = 3;

const gain = (now: number, before = 0): number => Math.max(0, now - before);
const countOf = (distribution: Distribution | undefined): number =>
  (distribution?.counts ?? []).reduce((sum, count) => sum + count, 0);

/** What was gained between two readings that are `seconds` apart. With no earlier one, all that was ever counted. */
export function figuresBetween(before: Totals | undefined, now: Totals, seconds: number): Figures {
  const counter = (key: Counter): number | undefined =>
    now[key] === undefined ? undefined : gain(now[key], before?.[key]);
  const tally = (key: Tally): Counts | undefined => {
    const gains = Object.entries(now[key] ?? {}).map(([name, count]) => [name, gain(count, before?.[key]?.[name])]);
    return gains.length > 0 ? Object.fromEntries(gains) : undefined;
  };
  const timing = (key: Timing): Durations | undefined =>
    now[key] && {
      count: gain(countOf(now[key]), countOf(before?.[key])),
      seconds: gain(now[key].sum ?? 0, before?.[key]?.sum),
    };
  const [read, written, waits] = [counter('readBytes'), counter('writtenBytes'), timing('runqueueWait')];
  const earlier = before?.neighbours ?? [];
  const neighbours = now.neighbours?.map(({ name, waitSeconds }) => {
    // One that a full list had no room for may have earned its blame long ago.
    const unlisted = earlier.length < MOST_NEIGHBOURS ? 0 : waitSeconds;
    const waited = gain(waitSeconds, earlier.find((other) => other.name === name)?.waitSeconds ?? unlisted);
    return { name, waitSeconds: Math.min(waited, waits?.seconds ?? waited) };
  });
  return {
    seconds,
    cpuSeconds: counter('cpuSeconds'),
    cpuLimit: now.cpuLimit,
    cpuPeriods: counter('cpuPeriods'),
    cpuThrottledPeriods: counter('cpuThrottledPeriods'),
    cpuPressureSeconds: counter('cpuPressureSeconds'),
    cpuWaitSeconds: waits?.seconds,
    preemptions: tally('preemptions'),
    neighbours,
    workingSetBytes: now.workingSetBytes,
    memoryLimitBytes: now.memoryLimitBytes,
    memoryLimitHits: counter('memoryLimitHits'),
    hasPassedHigh: now.memoryHighEvents === undefined ? undefined : now.memoryHighEvents > 0,
    refaults: counter('refaults'),
    memoryPressureSeconds: counter('memoryPressureSeconds'),
    oomKills: counter('oomKills'),
    ioPressureSeconds: counter('ioPressureSeconds'),
    diskBytes: read === undefined && written === undefined ? undefined : (read ?? 0) + (written ?? 0),
    blockRequests: timing('blockLatency'),
    dnsQueries: tally('dnsQueries'),
    dnsAnswers: timing('dnsLatency'),
    tcpRetransmits: counter('tcpRetransmits'),
    packetDrops: tally('packetDrops'),
  };
}
