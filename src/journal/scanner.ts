import type { Folder, SegmentFile } from './folder.js';
import { type Frame, HEADER_SIZE, hasSoundBody, MAGIC, PREAMBLE, parseHeader, versionOf } from './format.js';

/** Each of an agent's clients can hold a chunk, so theirs are small. */
export const CHUNKS = { usual: 2 ** 20, small: 256 * 1024 };
const SECTOR = 512;
const ZEROS = Buffer.alloc(SECTOR);
/** Fewer zeros at a file's end could be the frame's own. */
const LEAST_ZEROS = 16;

/** Bytes that are no sound frame. */
export interface Damage {
  kind: 'damage';
  offset: number;
  length: number;
  /** It looks like a write that never finished: cut short, or with sectors of zeros. */
  isTorn: boolean;
}

/** Steps through a segment's frames, and finds the next one after any damage. It holds one chunk or frame at a time. */
export class Scanner {
  /** As the first line says, once that is read. 0 if it is damaged. */
  version = 0;
  private offset = 0;
  private salt: string | undefined;
  private chunk: Buffer = Buffer.alloc(0);
  private chunkOffset = 0;
  /** Where the last unsound frame claimed to end. */
  private doubtfulEnd = 0;

  /** `file.size` may grow between calls. */
  constructor(
    private readonly folder: Folder,
    private readonly file: SegmentFile,
    private readonly chunkSize = CHUNKS.usual,
  ) {}

  get hasMore(): boolean {
    return this.offset < this.file.size;
  }

  /** Undefined at the end. Throws NewerFormat, and what the disk throws. */
  async next(): Promise<Frame | Damage | undefined> {
    if (this.offset === 0 && this.hasMore) {
      const start = await this.bytesAt(0, HEADER_SIZE);
      this.version = versionOf(start, this.folder.pathOf(this.file.number));
      if (this.version > 0) this.offset = PREAMBLE.length;
    }
    if (!this.hasMore) return undefined;
    const { offset } = this;
    const start = await this.bytesAt(offset, HEADER_SIZE);
    const header = offset > 0 ? parseHeader(start) : undefined;
    if (!header)
      return this.skipTo(await this.nextHeader(offset + 1), start.length < HEADER_SIZE && isFrameStart(start));
    const end = offset + HEADER_SIZE + header.length;
    // Headers that each claim the same megabytes must not cost a checksum each.
    const inner = offset < this.doubtfulEnd ? await this.nextHeader(offset + HEADER_SIZE) : end;
    if (inner < end && inner < this.file.size) return this.skipTo(inner, false);
    const bytes = await this.bytesAt(offset, end - offset);
    const isWhole = bytes.length === end - offset;
    if (isWhole && hasSoundBody(bytes) && header.salt === (this.salt ?? header.salt)) {
      this.salt = header.salt;
      this.offset = end;
      return { ...header, offset, bytes };
    }
    this.salt ??= header.salt;
    this.doubtfulEnd = end;
    // Bytes may have been taken out of it, so the next frame need not be where this one says.
    const next = await this.nextHeader(offset + HEADER_SIZE);
    return this.skipTo(next, !isWhole && next === this.file.size);
  }

  private async skipTo(end: number, isCutShort: boolean): Promise<Damage> {
    const { offset } = this;
    const isTorn = offset > 0 && (isCutShort || (await this.hasZeros(offset, end)));
    this.offset = end;
    return { kind: 'damage', offset, length: end - offset, isTorn };
  }

  /** Whether a sector that the range touches is zeros, from the range's start or its own. So can a file's end be. */
  private async hasZeros(start: number, end: number): Promise<boolean> {
    const isZeros = async (from: number, to: number): Promise<boolean> =>
      ZEROS.subarray(0, to - from).equals(await this.bytesAt(from, to - from));
    for (let from = start, to = start - (start % SECTOR) + SECTOR; to <= end; from = to, to += SECTOR)
      if ((to - from > 1 || from > start) && (await isZeros(from, to))) return true;
    return end === this.file.size && isZeros(Math.max(start, end - LEAST_ZEROS), end);
  }

  /** Where the next header of this segment starts, or else the file's end. */
  private async nextHeader(from: number): Promise<number> {
    for (let offset = from; offset + HEADER_SIZE <= this.file.size; ) {
      if ((await this.bytesAt(offset, HEADER_SIZE)).length < HEADER_SIZE) break;
      const { chunk, chunkOffset } = this;
      const last = chunk.length - HEADER_SIZE;
      for (
        let at = chunk.indexOf(MAGIC, offset - chunkOffset);
        at >= 0 && at <= last;
        at = chunk.indexOf(MAGIC, at + 1)
      ) {
        const header = parseHeader(chunk.subarray(at));
        if (header && header.salt === (this.salt ?? header.salt)) return chunkOffset + at;
      }
      offset = chunkOffset + last + 1;
    }
    return this.file.size;
  }

  /** Fewer only at the file's end. They stay as they are. */
  private async bytesAt(offset: number, wanted: number): Promise<Buffer> {
    const rest = this.file.size - offset;
    const length = Math.min(wanted, rest);
    if (offset < this.chunkOffset || offset + length > this.chunkOffset + this.chunk.length) {
      this.chunk = await this.folder.read(this.file.number, offset, Math.min(length + this.chunkSize, rest));
      this.chunkOffset = offset;
    }
    return this.chunk.subarray(offset - this.chunkOffset, offset - this.chunkOffset + length);
  }
}

function isFrameStart(bytes: Buffer): boolean {
  const length = Math.min(bytes.length, MAGIC.length);
  return MAGIC.compare(bytes, 0, length, 0, length) === 0;
}
