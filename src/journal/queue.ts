import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { Expander } from '../api/expander.js';
import { EntryReader } from '../events/entry-reader.js';
import type { ReplayLog } from '../events/replay-log.js';
import type { Segment } from '../events/segment.js';
import { emptySpan, LIMITS, type Span } from './format.js';
import { Packer } from './packer.js';

/** What a failing disk may pile up, compressed. */
const MOST_PACKED_BYTES = 16 * 2 ** 20;
/** The batch's objects, so that many small ones are bounded too. */
const BATCH_OVERHEAD = 512;
const FAR_BEHIND_BYTES = 8 * 2 ** 20;
/** When frames fill faster than this, speed counts for more than size. */
const HURRY_MS = 100;
const LEVELS = { usual: 6, hurried: 1 };
/** A frame's events may be this many times its size when they are whole. */
const MOST_GROWTH = 6;

/** The events of one frame to be. */
export interface Batch {
  span: Span;
  bytes: Buffer;
  isPacked: boolean;
}

/** The frame that is being filled. */
interface Open {
  span: Span;
  buffer: Buffer;
  size: number;
  wholeSize: number;
  sinceMs: number;
  /** The log's segment that it is taking from: its base, the offset at which it began, and the earlier parts that it has. */
  source: { base: number; offset: number; parts: Set<number> } | undefined;
}

function extend(span: Span, sequence: number, eventMs: number): void {
  const timeMs = Math.min(Math.max(0, eventMs), LIMITS.timeMs - 1);
  if (span.count++ === 0 || timeMs < span.oldestMs) span.oldestMs = timeMs;
  if (timeMs > span.newestMs) span.newestMs = timeMs;
  span.last = sequence;
}

/** A packed batch, less its events up to a sequence number. */
function restOf({ bytes }: Batch, sequence: number): Batch {
  const span = emptySpan(sequence);
  const entry = new EntryReader().open(new Expander(0).add(inflateRawSync(bytes)).written);
  let start = 0;
  while (entry.next()) {
    if (entry.sequence > sequence) extend(span, entry.sequence, entry.timeMs);
    else start = entry.end;
  }
  return { span, bytes: deflateRawSync(entry.bytes.subarray(start)), isPacked: true };
}

/**
 * Copies events out of the replay log, compresses them on another thread, and keeps them until they are synced. When it is
 * full it takes no more, and what then leaves the log is lost to the journal.
 */
export class Queue {
  /** Oldest first. */
  readonly batches: Batch[] = [];
  packedBytes = 0;
  /** Every event up to this sequence number has been taken or lost. */
  private position: number;
  /** Only what was announced is taken: with pins, the rest could get other numbers after a crash. */
  private announced: number;
  private skipped = 0;
  private readonly packer = new Packer();
  private rawBytes = 0;
  private open: Open | undefined;
  private readonly spare: Buffer[] = [];
  private readonly unpacked: { batch: Batch; buffer: Buffer; level: number }[] = [];
  private waiters: { batch: Batch; resolve(): void }[] = [];

  constructor(
    private readonly log: ReplayLog,
    private readonly frameSize: number,
    private readonly onPacked: () => void,
    private readonly mostPackedBytes = MOST_PACKED_BYTES,
  ) {
    this.position = log.base;
    this.announced = log.head;
  }

  get bytes(): number {
    return this.rawBytes + this.packedBytes + (this.open?.size ?? 0);
  }

  /** Events that left the log before there was room for them. */
  get lost(): number {
    return this.skipped + Math.max(0, this.log.base - this.position);
  }

  /** Whether compression lags. A failing disk alone never makes it true, so it is safe to wait for. */
  get isFarBehind(): boolean {
    return this.rawBytes > FAR_BEHIND_BYTES;
  }

  get isEmpty(): boolean {
    return this.batches.length === 0 && !this.open && Math.max(this.position, this.log.base) >= this.announced;
  }

  /** The sequence number before the oldest event that it has or will have. */
  get base(): number {
    return this.batches[0]?.span.base ?? this.open?.span.base ?? this.position;
  }

  take(announced = this.announced): void {
    const { log } = this;
    this.announced = announced;
    while (Math.max(this.position, log.base) < announced && this.hasRoom) {
      if (this.position < log.base) {
        this.seal();
        this.skipped += log.base - this.position;
        this.position = log.base;
      }
      const segment = log.segmentAfter(this.position);
      const first = segment.indexAfter(this.position);
      this.fill(segment, first, Math.max(first + 1, segment.indexAfter(announced)));
    }
  }

  /** Ends the frame that is being filled, and resolves to all that are packed once that one is. */
  async flush(): Promise<Batch[]> {
    this.seal();
    // New buffers make the garbage collector run, so those of a burst are given up only one by one.
    if (this.spare.length > 1) this.spare.pop();
    const batch = this.unpacked.at(-1)?.batch;
    if (batch) await new Promise<void>((resolve) => this.waiters.push({ batch, resolve }));
    return this.packed;
  }

  /** Up to the first that is not. */
  get packed(): Batch[] {
    const next = this.unpacked[0]?.batch;
    return this.batches.slice(0, next && this.batches.indexOf(next));
  }

  /** The first events after a sequence number, for a client that has read all that is on disk. */
  after(sequence: number): Batch | undefined {
    if (this.open && this.position > sequence && (this.batches.at(-1)?.span.last ?? 0) <= sequence) this.seal();
    const batch = this.batches.find(({ span }) => span.last > sequence);
    // A raw batch's buffer is used again.
    return batch && { ...batch, bytes: batch.isPacked ? batch.bytes : Buffer.from(batch.bytes) };
  }

  /** Forgets the packed events up to a sequence number, as they are stored. */
  release(sequence: number): void {
    const stored = this.packed.filter(({ span }) => span.last <= sequence);
    for (const { bytes } of this.batches.splice(0, stored.length)) this.packedBytes -= bytes.length + BATCH_OVERHEAD;
    const [next] = this.batches;
    if (next?.isPacked && next.span.base < sequence) {
      const rest = restOf(next, sequence);
      this.packedBytes += rest.bytes.length - next.bytes.length;
      this.batches[0] = rest;
    }
    this.take();
  }

  private get hasRoom(): boolean {
    return this.packedBytes < this.mostPackedBytes;
  }

  /** Adds to the open frame as many of these events as are sure to fit, or else ends it. */
  private fill(segment: Segment, first: number, limit: number): void {
    const { frameSize } = this;
    const room = Math.min(frameSize - (this.open?.size ?? 0), MOST_GROWTH * frameSize - (this.open?.wholeSize ?? 0));
    const end = Math.min(limit, segment.endWithin(first, room));
    const wholeSize = segment.wholeSize(first, end);
    if (wholeSize > room && this.open) {
      this.seal();
      return;
    }
    this.open ??= {
      span: emptySpan(this.position),
      buffer: (wholeSize <= frameSize && this.spare.pop()) || Buffer.allocUnsafeSlow(Math.max(wholeSize, frameSize)),
      size: 0,
      wholeSize: 0,
      sinceMs: performance.now(),
      source: undefined,
    };
    const { open } = this;
    if (open.source?.base !== segment.base)
      open.source = { base: segment.base, offset: segment.startOf(first), parts: new Set() };
    for (const part of segment.partsBefore(open.source.offset, first, end, open.source.parts))
      open.size += part.copy(open.buffer, open.size);
    open.size += segment.slice(first, end).copy(open.buffer, open.size);
    open.wholeSize += wholeSize;
    for (let index = first; index < end; index++)
      extend(open.span, segment.sequences[index] ?? 0, segment.times[index] ?? 0);
    this.position = open.span.last;
    if (open.size >= frameSize) this.seal();
  }

  private seal(): void {
    if (!this.open) return;
    const { span, buffer, size, wholeSize, sinceMs } = this.open;
    const batch = { span, bytes: buffer.subarray(0, size), isPacked: false };
    const level =
      2 * wholeSize > this.frameSize && performance.now() - sinceMs < HURRY_MS ? LEVELS.hurried : LEVELS.usual;
    this.open = undefined;
    this.rawBytes += buffer.length;
    this.batches.push(batch);
    // When the other thread gets too little CPU, this one helps, which is better than a gap.
    if (this.rawBytes > FAR_BEHIND_BYTES + buffer.length)
      this.settle(batch, buffer, deflateRawSync(batch.bytes, { level: LEVELS.hurried }));
    else if (this.unpacked.push({ batch, buffer, level }) === 1) void this.pack();
  }

  private settle(batch: Batch, buffer: Buffer, packed: Buffer): void {
    // A copy, as a slice would keep a larger buffer alive.
    Object.assign(batch, { bytes: Buffer.allocUnsafeSlow(packed.length).fill(packed), isPacked: true });
    this.rawBytes -= buffer.length;
    this.packedBytes += packed.length + BATCH_OVERHEAD;
    if (buffer.length === this.frameSize) this.spare.push(buffer);
  }

  private async pack(): Promise<void> {
    for (let next = this.unpacked[0]; next; ) {
      const { batch, buffer, level } = next;
      this.settle(batch, buffer, await this.packer.pack(batch.bytes, level));
      for (const waiter of this.waiters) if (waiter.batch === batch) waiter.resolve();
      this.waiters = this.waiters.filter((waiter) => waiter.batch !== batch);
      // It stays listed meanwhile, so that no second loop starts.
      this.take();
      this.unpacked.shift();
      next = this.unpacked[0];
      this.onPacked();
    }
  }
}
