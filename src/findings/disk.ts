import { formatBytes } from '../common/units.js';
import { type Measured, type Subject, shareOf } from './figures.js';
import type { Finding } from './finding.js';
import { counted, known, percent, span } from './phrases.js';

const SLOW_REQUEST_SECONDS = 0.025;
const LEAST_REQUESTS = 3;
const BUSY_SHARE = 0.2;
const PRESSURE_SHARE = 0.1;
/** With quick requests, only this much pressure says more than that it uses a disk. */
const HEAVY_PRESSURE_SHARE = 0.5;
const NOTABLE_BYTES_PER_SECOND = 1024 * 1024;

const throughput = ({ figures }: Measured): number => (figures.diskBytes ?? 0) / figures.seconds;

/** `reclaim` is the finding that explains its reads, if there is one. */
export function slowDisk(subject: Subject, reclaim: Finding | undefined): Finding | undefined {
  const { name, figures, others = [] } = subject;
  const { count = 0, seconds = 0 } = figures.blockRequests ?? {};
  const mean = count > 0 ? seconds / count : undefined;
  const pressure = figures.ioPressureSeconds === undefined ? undefined : shareOf(figures.ioPressureSeconds, figures);
  // Writeback can queue for long while nobody waits for it.
  const isWaitedFor = pressure === undefined ? shareOf(seconds, figures) >= BUSY_SHARE : pressure >= PRESSURE_SHARE;
  const isSlow = count >= LEAST_REQUESTS && (mean ?? 0) >= SLOW_REQUEST_SECONDS && isWaitedFor;
  if (!isSlow && (reclaim || (pressure ?? 0) < HEAVY_PRESSURE_SHARE)) return undefined;
  const least = Math.max(NOTABLE_BYTES_PER_SECOND, throughput(subject));
  const [rival] = others.filter((other) => throughput(other) > least).sort((a, b) => throughput(b) - throughput(a));
  return {
    rule: 'slow-disk',
    severity: 'warning',
    workload: name,
    summary: isSlow ? `Its disk is slow: a request takes ${span(mean ?? 0)}` : 'It spends its time waiting for a disk',
    evidence: known(
      pressure && `it waited for I/O ${percent(pressure)} of ${span(figures.seconds)}`,
      mean && `${counted(count, 'request')} took ${span(mean)} on average`,
      figures.diskBytes && `it moved ${formatBytes(throughput(subject))}/s`,
      rival && `${rival.name} moved ${formatBytes(throughput(rival))}/s, perhaps on another disk`,
    ),
    next: isSlow
      ? 'See who else uses the disk with "cgwatch top --sort io", and check the volume\'s health and limits.'
      : 'Look for an I/O limit (io.max) on it or above it. If there is none, it needs a faster disk or less I/O.',
    facts: { latencySeconds: mean, pressureRatio: pressure, neighbour: rival?.name },
    impact: Math.min(pressure ?? shareOf(seconds, figures), reclaim?.impact ?? 1),
  };
}
