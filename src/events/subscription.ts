import type { EventTest } from './filter.js';
import type { LossReason } from './losses.js';
import type { ProtoWriter } from './proto-writer.js';
import type { ReplayLog } from './replay-log.js';

/** A batch takes no further segment once it is this large, which keeps it well under gRPC's default 4 MiB limit. */
const FULL_BATCH = 512 * 1024;
/** How long one batch may spend on a client's filter before others get their turn. */
const FILTER_MS = 2;
const EVENTS_BETWEEN_CLOCK_CHECKS = 64;

/** What a subscription needs from the stream it belongs to. */
export interface SubscriptionHost {
  readonly log: ReplayLog;
  /** Shared by all subscriptions. */
  readonly scratch: ProtoWriter;
  /** Writes a gap that concerns one client, and counts it. */
  writeGap(reason: LossReason, count: number, sequence: number): void;
  writeProgress(sequence: number): void;
}

/** One client's place in the log. It holds no events. */
export class Subscription {
  /** Why events between `position` and the log's start would be missing. */
  private lateness: LossReason = 'expired';
  private wantsHeartbeat = true;

  constructor(
    private readonly host: SubscriptionHost,
    /** Every event up to this sequence number has been sent, filtered out or accounted for. */
    private position: number,
    /** The client's cursor came from another run. */
    private restarted: boolean,
    private readonly test: EventTest | undefined,
  ) {}

  get hasMore(): boolean {
    return this.wantsHeartbeat || this.position < this.host.log.head;
  }

  requestHeartbeat(): void {
    this.wantsHeartbeat = true;
  }

  /** The next encoded response, or undefined when this turn found nothing to send. Valid only until the next call. */
  next(): Buffer | undefined {
    const { host } = this;
    const { log, scratch } = host;
    scratch.size = 0;
    if (this.restarted) host.writeGap('restart', 0, this.position);
    if (this.position < log.base) {
      host.writeGap(this.lateness, log.base - this.position, log.base);
      this.position = log.base;
    }
    this.restarted = false;
    this.lateness = 'slow_client';

    const heartbeat = this.wantsHeartbeat;
    this.wantsHeartbeat = false;
    if (this.test) this.copyMatches(this.test);
    else {
      const direct = this.copyAll(heartbeat);
      if (direct) return direct;
    }
    if (scratch.size === 0 && !heartbeat) return undefined;
    host.writeProgress(this.position);
    return scratch.buffer.subarray(0, scratch.size);
  }

  /** A client that keeps up gets a slice of the log itself, with no copy. */
  private copyAll(mustCopy: boolean): Buffer | undefined {
    const { log, scratch } = this.host;
    while (this.position < log.head && scratch.size < FULL_BATCH) {
      const segment = log.segmentAfter(this.position);
      const bytes = segment.slice(segment.indexAfter(this.position), segment.count);
      this.position = segment.sequences[segment.count - 1] ?? log.head;
      if (!mustCopy && scratch.size === 0 && this.position === log.head) return bytes;
      scratch.bytes(bytes);
    }
    return undefined;
  }

  private copyMatches(test: EventTest): void {
    const { log, scratch } = this.host;
    const deadline = performance.now() + FILTER_MS;
    while (this.position < log.head && scratch.size < FULL_BATCH && performance.now() < deadline) {
      const segment = log.segmentAfter(this.position);
      const first = segment.indexAfter(this.position);
      const end = Math.min(segment.count, first + EVENTS_BETWEEN_CLOCK_CHECKS);
      let runStart = first;
      for (let index = first; index <= end; index++) {
        if (index < end && test(segment, index)) continue;
        if (index > runStart) scratch.bytes(segment.slice(runStart, index));
        runStart = index + 1;
      }
      this.position = segment.sequences[end - 1] ?? log.head;
    }
  }
}
