import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { EntryReader } from '../events/entry-reader.js';
import type { ReplayLog } from '../events/replay-log.js';
import { emptySpan, LIMITS, type Span } from './format.js';
import { Packer } from './packer.js';

/** What a failing disk may pile up, compressed. */
const MOST_PACKED_BYTES = 16 * 2 ** 20;
/** The batch's objects, so that many small ones are bounded too. */
const BATCH_OVERHEAD = 512;
const FAR_BEHIND_BYTES = 8 * 2 ** 20;
/** When frames fill faster than this, speed counts for more than size. */
const HURRY_MS = 100;
const LEVELS = { usual: 6, hurried: 2 };

/** The events of one frame to be. */
export interface Batch {
  span: Span;
  bytes: Buffer;
  isPacked: boolean;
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
  const entry = new EntryReader().open(inflateRawSync(bytes));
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
  private open: { span: Span; buffer: Buffer; size: number; sinceMs: number } | undefined;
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
      const start = segment.ends[first - 1] ?? 0;
      const room = this.frameSize - (this.open?.size ?? 0);
      let end = Math.max(first + 1, segment.indexAfter(announced));
      while (end > first + 1 && (segment.ends[end - 1] ?? 0) - start > room) end--;
      const slice = segment.slice(first, end);
      if (slice.length > room) this.seal();
      this.open ??= {
        span: emptySpan(this.position),
        buffer: this.bufferFor(slice.length),
        size: 0,
        sinceMs: performance.now(),
      };
      this.open.size += slice.copy(this.open.buffer, this.open.size);
      const { span } = this.open;
      for (let index = first; index < end; index++)
        extend(span, segment.sequences[index] ?? 0, segment.times[index] ?? 0);
      this.position = span.last;
      if (this.open.size >= this.frameSize) this.seal();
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

  private bufferFor(size: number): Buffer {
    return (size <= this.frameSize && this.spare.pop()) || Buffer.allocUnsafeSlow(Math.max(size, this.frameSize));
  }

  private seal(): void {
    if (!this.open) return;
    const { span, buffer, size, sinceMs } = this.open;
    const batch = { span, bytes: buffer.subarray(0, size), isPacked: false };
    const level = 2 * size > this.frameSize && performance.now() - sinceMs < HURRY_MS ? LEVELS.hurried : LEVELS.usual;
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
