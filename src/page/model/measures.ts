import { isDnsFailure } from '../../common/dns.js';
import { difference, quantile } from '../../common/quantile.js';
import type { CountsKey, HistogramKey, NumberKey, RowUsage } from '../snapshot.js';

/** What is plotted. Shares are from 0 to 1, times are seconds, and counts and bytes are for each second. */
export const MEASURES = [
  'cpu',
  'cpuLimit',
  'throttled',
  'memory',
  'memoryLimit',
  'cpuPressure',
  'memoryPressure',
  'ioPressure',
  'wait50',
  'wait99',
  'read',
  'written',
  'disk50',
  'disk99',
  'dnsAnswered',
  'dnsFailed',
  'dns50',
  'dns99',
  'retransmits',
  'drops',
] as const;
export type Measure = (typeof MEASURES)[number];

/** What is unknown is undefined. */
export type Point = { [Key in Measure]?: number | undefined };

/** The rates between two readings. A counter that is new, or has started again, has none. */
export function ratesBetween(before: RowUsage, now: RowUsage, seconds: number): Point {
  const perSecond = (gain: number): number | undefined => (gain >= 0 ? gain / seconds : undefined);
  const rate = (key: NumberKey): number | undefined =>
    perSecond((now[key] ?? Number.NaN) - (before[key] ?? Number.NaN));
  const share = (key: NumberKey): number | undefined => atMostAll(rate(key));
  // A probe's series begins with the first thing that it counts.
  const sum = (key: CountsKey, counts = (_name: string): boolean => true): number | undefined =>
    now[key] &&
    perSecond(
      Object.entries(now[key]).reduce(
        (total, [name, count]) => total + (counts(name) ? count - (before[key]?.[name] ?? 0) : 0),
        0,
      ),
    );
  const quantiles = (key: HistogramKey): (number | undefined)[] => {
    const gained = difference(now[key], before[key]);
    return gained?.counts.every((count) => count >= 0) ? [quantile(0.5, gained), quantile(0.99, gained)] : [];
  };
  const [[wait50, wait99], [disk50, disk99], [dns50, dns99]] = [
    quantiles('runqueueWait'),
    quantiles('blockLatency'),
    quantiles('dnsLatency'),
  ];
  const periods = now.cpuLimit === undefined ? undefined : rate('cpuPeriods');
  return {
    cpu: rate('cpuSeconds'),
    throttled: periods && atMostAll((rate('cpuThrottledPeriods') ?? 0) / periods),
    cpuPressure: share('cpuPressureSeconds'),
    memoryPressure: share('memoryPressureSeconds'),
    ioPressure: share('ioPressureSeconds'),
    wait50,
    wait99,
    read: rate('readBytes'),
    written: rate('writtenBytes'),
    disk50,
    disk99,
    dnsAnswered: sum('dnsQueries', (result) => !isDnsFailure(result)),
    dnsFailed: sum('dnsQueries', isDnsFailure),
    dns50,
    dns99,
    retransmits: rate('tcpRetransmits'),
    drops: sum('packetDrops'),
  };
}

/** Two counters are never read at quite the same time. */
function atMostAll(share: number | undefined): number | undefined {
  return share && Math.min(1, share);
}
