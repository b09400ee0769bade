import koffi from 'koffi';
import { type Libc, type Mapping, mapShared } from './libc.js';
import type { MapShape } from './map.js';
import { RecordView } from './record.js';

const HEADER_SIZE = 8;
const BUSY = 1 << 31;
const DISCARDED = 1 << 30;
const LARGEST_RECORD = 20 * 1024;

/** Reads a BPF ring buffer straight from its mapping, with no call into C. */
export class Ring {
  private readonly mappings: Mapping[];
  private readonly consumer: BigUint64Array;
  /** The producer's position in word 0, then the data from `dataStart`. */
  private readonly words: Int32Array;
  private readonly dataStart: number;
  private readonly record: RecordView;
  /** The low half of the consumer's position, which is all that offsets need. */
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
    this.position = Number(BigInt.asIntN(32, Atomics.load(this.consumer, 0)));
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
    let position = this.position;
    let count = 0;
    try {
      while (position !== end && count < limit) {
        const offset = dataStart + (position & mask);
        const header = Atomics.load(words, offset >>> 2);
        if (header & BUSY) break;
        const size = header & ~DISCARDED;
        position = (position + ((HEADER_SIZE + size + 7) & ~7)) | 0;
        count++;
        if (!(header & DISCARDED)) visit(this.record.moveTo(offset + HEADER_SIZE, size));
      }
    } finally {
      if (count > 0) Atomics.add(this.consumer, 0, BigInt((position - this.position) >>> 0));
      this.position = position;
    }
    return count;
  }

  get producerPosition(): number {
    return Atomics.load(this.words, 0);
  }

  /** Positions wrap around at 32 bits. */
  hasReadTo(position: number): boolean {
    return ((this.position - position) | 0) >= 0;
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
