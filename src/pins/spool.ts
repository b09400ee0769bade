import { crc32 } from 'node:zlib';

/** Where the oldest chunk starts and the newest ends, as counts of all the bytes ever written. */
const [START, END] = [0, 1];
const BOUNDS_SIZE = 16;
/** A checksum of all the rest, the size of the bytes, and two marks. */
const HEADER_SIZE = 24;

/** A stretch of some stream, from one of its marks to a later one. */
export interface Chunk {
  from: number;
  to: number;
  bytes: Buffer;
}

/** The latest chunks of a stream, in memory that outlives its writer. It is whole wherever the writer is killed. */
export class Spool {
  private readonly bounds: Float64Array;
  private readonly data: Buffer;
  private readonly header = Buffer.alloc(HEADER_SIZE);

  constructor(memory: ArrayBuffer) {
    this.bounds = new Float64Array(memory, 0, 2);
    this.data = Buffer.from(memory, BOUNDS_SIZE);
  }

  /** Drops old chunks to make room. One that could never fit is left out. */
  append(from: number, to: number, pieces: readonly Uint8Array[]): void {
    const { bounds, data, header } = this;
    const size = pieces.reduce((total, { length }) => total + length, 0);
    let [start = 0, end = 0] = bounds;
    if (HEADER_SIZE + size > data.length) return;
    while (start < end && end + HEADER_SIZE + size - start > data.length) start += HEADER_SIZE + this.sizeAt(start);
    bounds[START] = Math.min(start, end);
    header.writeUInt32LE(size, 4);
    header.writeDoubleLE(from, 8);
    header.writeDoubleLE(to, 16);
    header.writeUInt32LE(
      pieces.reduce((sum, piece) => (piece.length > 0 ? crc32(piece, sum) : sum), crc32(header.subarray(4))),
    );
    for (const piece of [header, ...pieces]) {
      const at = end % data.length;
      const room = data.length - at;
      data.set(piece.length > room ? piece.subarray(0, room) : piece, at);
      if (piece.length > room) data.set(piece.subarray(room));
      end += piece.length;
    }
    bounds[END] = end;
  }

  /** Forgets whatever follows the mark or a damaged chunk, and returns the chunks that lead up to the mark unbroken. */
  recover(mark: number): Chunk[] {
    const { bounds, data } = this;
    const [start = 0, end = 0] = bounds;
    if (!(Number.isSafeInteger(start) && start >= 0 && start <= end && end - start <= data.length)) {
      bounds.fill(0);
      return [];
    }
    let chunks: Chunk[] = [];
    let at = start;
    while (at + HEADER_SIZE <= end && at + HEADER_SIZE + this.sizeAt(at) <= end) {
      const whole = this.copy(at, HEADER_SIZE + this.sizeAt(at));
      const chunk = { from: whole.readDoubleLE(8), to: whole.readDoubleLE(16), bytes: whole.subarray(HEADER_SIZE) };
      if (crc32(whole.subarray(4)) !== whole.readUInt32LE(0) || chunk.to > mark) break;
      if (chunks.at(-1)?.to !== chunk.from) chunks = [];
      chunks.push(chunk);
      at += whole.length;
    }
    bounds[END] = at;
    return chunks.at(-1)?.to === mark ? chunks : [];
  }

  clear(): void {
    this.bounds[START] = this.bounds[END] ?? 0;
  }

  private sizeAt(position: number): number {
    const at = (position + 4) % this.data.length;
    return at + 4 <= this.data.length ? this.data.readUInt32LE(at) : this.copy(at, 4).readUInt32LE(0);
  }

  private copy(position: number, size: number): Buffer {
    const at = position % this.data.length;
    return Buffer.concat([this.data.subarray(at, at + size), this.data], size);
  }
}
