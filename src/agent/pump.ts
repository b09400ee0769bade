import { messageOf } from '../common/errors.js';
import type { Log } from '../common/log.js';
import type { Clock } from '../kernel/clock.js';
import type { RecordView } from '../kernel/record.js';
import type { RecordFeed } from '../probing/probe-set.js';

/** The records of the shortest slice. A client can take more than this in a turn of the servers, so it can catch up. */
const SLICE = 128;
/** The ring must be able to absorb this much in each millisecond that it goes unread. */
const PEAK_BYTES_PER_MS = 190_000;
/** More than this at a time saves nothing, so pauses are shorter when records come fast. */
const WORTH_GATHERING = 768 * 1024;

export interface PumpHooks {
  /** How long to let events gather once the ring is empty. */
  pauseMs(): number;
  /** A slice goes on until it has read this many bytes. */
  sliceBytes(): number;
  afterSlice(emptied: boolean): void;
  malformed(): void;
}

/**
 * Empties the event ring. When it is quiet the kernel wakes the agent for the first event. While events keep coming,
 * a short timer does, which spares both the workload and the agent a wake-up for each.
 */
export class Pump {
  private stopped = false;
  /** Whether the last slice ended before the records did. */
  private hasMore = false;
  /** When the ring was last empty, and how far it had been read. */
  private emptied = { ms: 0, offset: 0 };
  private pause: { ms: number; timer: NodeJS.Timeout } | undefined;

  constructor(
    private readonly feed: RecordFeed,
    private readonly clock: Clock,
    private readonly hooks: PumpHooks,
    private readonly log: Log,
  ) {}

  readonly run = (): void => {
    if (this.stopped) return;
    const count = this.slice();
    const pause = count > 0 && !this.hasMore ? this.pauseMs() : 0;
    if (count > 0 && this.hasMore) setImmediate(this.run);
    else if (pause > 0) this.runAfter(pause);
    // The next record's writer may have been preempted, and the ring stays readable meanwhile.
    else if (count === 0 && this.feed.ring.backlog > 0) this.runAfter(1);
    else this.feed.ring.whenReadable(this.run);
  };

  /** Reads one slice now, and returns the number of records in it. */
  slice(): number {
    const { ring } = this.feed;
    if (this.stopped || ring.backlog === 0) return 0;
    this.clock.synchronise();
    const end = ring.offset + this.hooks.sliceBytes();
    let count = 0;
    do {
      const read = ring.read(SLICE, this.dispatch);
      count += read;
      this.hasMore = read === SLICE && ring.backlog > 0;
    } while (this.hasMore && ring.offset < end);
    this.hooks.afterSlice(!this.hasMore);
    return count;
  }

  /** Reads one slice now, and returns whether that was all that the ring held. */
  catchUp(): boolean {
    const { ring } = this.feed;
    if (this.stopped) return true;
    const end = ring.offset + ring.backlog;
    this.slice();
    return ring.offset >= end;
  }

  /** Reads what is left. The probes must be detached or quiet. */
  drain(): void {
    while (this.slice() > 0);
  }

  stop(): void {
    this.stopped = true;
  }

  /** Setting the last timer again costs less than making one. */
  private runAfter(ms: number): void {
    if (this.pause?.ms === ms) this.pause.timer.refresh();
    else this.pause = { ms, timer: setTimeout(this.run, ms) };
  }

  private pauseMs(): number {
    const before = this.emptied;
    const now = { ms: performance.now(), offset: this.feed.ring.offset };
    this.emptied = now;
    const enoughMs = Math.ceil((WORTH_GATHERING * (now.ms - before.ms)) / (now.offset - before.offset));
    return Math.min(this.hooks.pauseMs(), enoughMs, Math.floor(this.feed.ringSize / PEAK_BYTES_PER_MS));
  }

  private readonly dispatch = (record: RecordView): void => {
    try {
      this.feed.dispatcher.dispatch(record);
    } catch (error) {
      this.hooks.malformed();
      this.log.error('cannot handle a record from the kernel', { reason: messageOf(error) });
    }
  };
}
