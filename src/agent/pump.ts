import { messageOf } from '../common/errors.js';
import type { Log } from '../common/log.js';
import type { Clock } from '../kernel/clock.js';
import type { RecordView } from '../kernel/record.js';
import type { RecordFeed } from '../probing/probe-set.js';

/** Records read before the servers get a turn. A client can take more than this in a turn, so it can catch up. */
const SLICE = 256;
/** The ring must be able to absorb this much in each millisecond that it goes unread. */
const PEAK_BYTES_PER_MS = 400_000;

export interface PumpHooks {
  /** How long to let events gather once the ring is empty. */
  pauseMs(): number;
  afterSlice(emptied: boolean): void;
  malformed(): void;
}

/**
 * Empties the event ring. When it is quiet the kernel wakes the agent for the first event. While events keep coming,
 * a short timer does, which spares both the workload and the agent a wake-up for each.
 */
export class Pump {
  private stopped = false;

  constructor(
    private readonly feed: RecordFeed,
    private readonly clock: Clock,
    private readonly hooks: PumpHooks,
    private readonly log: Log,
  ) {}

  readonly run = (): void => {
    if (this.stopped) return;
    const count = this.slice();
    const pause = Math.min(this.hooks.pauseMs(), Math.floor(this.feed.ringSize / PEAK_BYTES_PER_MS));
    if (count === SLICE) setImmediate(this.run);
    else if (count > 0 && pause > 0) setTimeout(this.run, pause);
    // The next record's writer may have been preempted, and the ring stays readable meanwhile.
    else if (count === 0 && this.feed.ring.backlog > 0) setTimeout(this.run, 1);
    else this.feed.ring.whenReadable(this.run);
  };

  /** Reads one slice now, and returns the number of records in it. */
  slice(): number {
    const { ring } = this.feed;
    if (this.stopped || ring.backlog === 0) return 0;
    this.clock.synchronise();
    const count = ring.read(SLICE, this.dispatch);
    this.hooks.afterSlice(count < SLICE || ring.backlog === 0);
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

  private readonly dispatch = (record: RecordView): void => {
    try {
      this.feed.dispatcher.dispatch(record);
    } catch (error) {
      this.hooks.malformed();
      this.log.error('cannot handle a record from the kernel', { reason: messageOf(error) });
    }
  };
}
