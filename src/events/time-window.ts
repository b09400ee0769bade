import type { Timestamp } from '@bufbuild/protobuf/wkt';
import { BadRequest } from '../common/errors.js';

/** The kernel's losses are gathered, so a gap can be stamped this long after the events that it stands for. */
const GAP_DELAY_MS = 5000;

/**
 * A range of times, with both ends included, to the millisecond. Events are only roughly in order of time, so each is
 * tested. A gap stands for the time since the event before it, so the window must be shown everything in order.
 */
export class TimeWindow {
  /** The time of the last event that was shown to it. */
  lastMs = Number.NEGATIVE_INFINITY;

  constructor(
    readonly sinceMs = Number.NEGATIVE_INFINITY,
    readonly untilMs = Number.POSITIVE_INFINITY,
  ) {}

  admits(timeMs: number, kind: () => string | undefined): boolean {
    if (timeMs > this.untilMs && this.admitsGap(timeMs) && kind() === 'gap') return true;
    this.lastMs = timeMs;
    return timeMs >= this.sinceMs && timeMs <= this.untilMs;
  }

  /** Whether events that are missing between the last one and this time could be in the range. */
  admitsGap(endMs: number): boolean {
    return endMs >= this.sinceMs && (this.lastMs <= this.untilMs || endMs <= this.untilMs + GAP_DELAY_MS);
  }

  /** Passes over a run of events, unless one of them could be wanted. */
  skips(oldestMs: number, newestMs: number): boolean {
    if (newestMs >= this.sinceMs && this.admitsGap(Math.max(oldestMs, this.sinceMs))) return false;
    this.lastMs = newestMs;
    return true;
  }
}

/** Undefined for a request with neither time. Throws BadRequest. */
export function windowOf(request: Partial<Record<'since' | 'until', Timestamp | undefined>>): TimeWindow | undefined {
  const [since, until] = [request.since, request.until].map(
    (time) => time && 1000 * Number(time.seconds) + Math.floor(time.nanos / 1e6),
  );
  if (since !== undefined && until !== undefined && until < since) throw new BadRequest('until', 'it is before since');
  return since === undefined && until === undefined ? undefined : new TimeWindow(since, until);
}
