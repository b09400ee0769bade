import type { EventTest } from './filter.js';
import type { LossReason } from './losses.js';
import type { ProtoWriter } from './proto-writer.js';
import type { ReplayLog, Segment } from './replay-log.js';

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

/** One client's place in the log. It holds no events but those of its last batch. */
export class Subscription {
  /** Why events between `position` and the log's start would be missing. */
  private lateness: LossReason = 'expired';
  private wantsHeartbeat = true;
  private readonly borrowed: Segment[] = [];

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

  /** The pieces of the next encoded response; none when this turn found nothing to send. They stay valid until `release`. */
  next(): Buffer[] {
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
    let slices: Buffer[] = [];
    if (this.test) this.copyMatches(this.test);
    else slices = this.borrowAll();
    // Slices alone need no cursor of their own: their last event's says how far the client has come.
    if (heartbeat || scratch.size > 0) host.writeProgress(this.position);
    return scratch.size > 0 ? [Buffer.from(scratch.buffer.subarray(0, scratch.size)), ...slices] : slices;
  }

  /** Call once the last batch has been sent. */
  release(): void {
    for (const segment of this.borrowed) segment.loans--;
    this.borrowed.length = 0;
  }

  /** A client without a filter gets slices of the log itself. */
  private borrowAll(): Buffer[] {
    const { log } = this.host;
    const slices: Buffer[] = [];
    for (let size = 0; this.position < log.head && size < FULL_BATCH; ) {
      const segment = log.segmentAfter(this.position);
      const slice = segment.slice(segment.indexAfter(this.position), segment.count);
      this.position = segment.sequences[segment.count - 1] ?? log.head;
      segment.loans++;
      this.borrowed.push(segment);
      slices.push(slice);
      size += slice.length;
    }
    return slices;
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
