import koffi from 'koffi';
import { type Libc, type Mapping, mapShared } from './libc.js';
import type { MapShape } from './map.js';
import { RecordView } from './record.js';

const HEADER_SIZE = 8;
const BUSY = 1 << 31;
const DISCARDED = 1 << 30;
const LARGEST_RECORD = 20 * 1024;

const strideOf = (size: number): number => (HEADER_SIZE + size + 7) & ~7;

/** Visits the records in a copy of a stretch of a ring, each with the offset at which it ends. */
export function visitCopy(copy: Buffer, start: number, visit: (record: RecordView, offset: number) => void): void {
  const record = new RecordView(copy);
  for (let at = 0; at < copy.length; ) {
    const header = copy.readInt32LE(at);
    const size = header & ~DISCARDED;
    record.moveTo(at + HEADER_SIZE, size);
    at += strideOf(size);
    if (!(header & DISCARDED)) visit(record, start + at);
  }
}

/** Reads a BPF ring buffer straight from its mapping, with no call into C. */
export class Ring {
  /** All the bytes that were ever read, those of a record that is being visited included. */
  offset: number;
  /** Whether records keep their room, and so stay for another reader, until `release`. */
  keepsRecords = false;
  private readonly mappings: Mapping[];
  private readonly consumer: BigUint64Array;
  /** The producer's position in word 0, then the data from `dataStart`. */
  private readonly words: Int32Array;
  private readonly dataStart: number;
  private readonly record: RecordView;
  /** The low half of `offset`, which is all that places in the data need. */
  private position: number;
  private poll: ReturnType<typeof koffi.node.poll> | undefined;

  constructor(
    libc: Libc,
    private readonly shape: MapShape,
  ) {
    const page = libc.getpagesize();
    // The kernel offers the data twice in a row so that no record wraps. Every mapped page counts as resident memory,
    // so of the second copy only as much is mapped as one record can reach.
    const overlap = Math.min(shape.capacity, Math.ceil(LARGEST_RECORD / page) * page);
    const consumer = mapShared(libc, shape.fd, 0, page, true);
    const producer = mapShared(libc, shape.fd, page, page + shape.capacity + overlap, false);
    this.mappings = [consumer, producer];
    this.consumer = new BigUint64Array(consumer.memory, 0, 1);
    this.words = new Int32Array(producer.memory);
    this.dataStart = page;
    this.record = new RecordView(Buffer.from(producer.memory));
    this.offset = Number(Atomics.load(this.consumer, 0));
    this.position = this.offset | 0;
  }

  /** Bytes written and not yet read. */
  get backlog(): number {
    return (Atomics.load(this.words, 0) - this.position) >>> 0;
  }

  /** Visits up to `limit` records in order. It stops early at one that is still being written. */
  read(limit: number, visit: (record: RecordView) => void): number {
    const { words, dataStart } = this;
    const mask = this.shape.capacity - 1;
    const end = Atomics.load(words, 0);
    let count = 0;
    try {
      while (this.position !== end && count < limit) {
        const start = dataStart + (this.position & mask);
        const header = Atomics.load(words, start >>> 2);
        if (header & BUSY) break;
        const size = header & ~DISCARDED;
        this.skip(strideOf(size));
        count++;
        if (!(header & DISCARDED)) visit(this.record.moveTo(start + HEADER_SIZE, size));
      }
    } finally {
      if (count > 0 && !this.keepsRecords) this.release();
    }
    return count;
  }

  skip(bytes: number): void {
    this.offset += bytes;
    this.position = (this.position + bytes) | 0;
  }

  /** Gives the room of all that was read back to the kernel. */
  release(): void {
    Atomics.store(this.consumer, 0, BigInt(this.offset));
  }

  /** What was read after an offset that has not been released, in two pieces since it may wrap around. */
  readSince(offset: number): Uint8Array[] {
    const { capacity } = this.shape;
    const data = new Uint8Array(this.words.buffer, this.dataStart, capacity);
    const start = offset % capacity;
    const end = start + this.offset - offset;
    return [data.subarray(start, end), data.subarray(0, Math.max(0, end - capacity))];
  }

  /** Calls `wake` once, as soon as there is something to read. */
  whenReadable(wake: () => void): void {
    const once = (): void => {
      this.poll?.stop();
      wake();
    };
    if (this.poll) this.poll.start({ readable: true }, once);
    else this.poll = koffi.node.poll(this.shape.fd, { readable: true }, once);
  }

  /** The ring must not be used afterwards. */
  close(): void {
    this.poll?.close();
    for (const mapping of this.mappings) mapping.unmap();
  }
}
