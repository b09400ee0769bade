import {
  BLOCK_HEADER,
  distanceCode,
  END_OF_BLOCK,
  LENGTH_CODES,
  LONGEST_MATCH,
  SHORTEST_MATCH,
  SYMBOL_CODES,
  WINDOW,
} from './codes.js';

/** Writes a deflate stream from literals and matches that its caller has found. Call `reserve` before writing. */
export class DeflateWriter {
  /** The last match is held back, since the next often goes on where it ends. 0 if there is none. */
  matchDistance = 0;
  private matchLength = 0;
  private words: Int32Array;
  private filled = 0;
  /** The word that is being filled, and how many of its bits are. */
  private word = 0;
  private used = 0;
  private isInBlock = false;

  constructor(capacity: number) {
    this.words = new Int32Array(capacity >> 2);
  }

  /** The bytes that `take` would give. */
  get size(): number {
    return 4 * this.filled;
  }

  /** Makes room for this many bytes of input, however badly they compress, and for the starts and ends of blocks. */
  reserve(bytes: number): void {
    const needed = this.filled + (bytes >> 1) + (this.matchLength >> 7) + 256;
    if (needed <= this.words.length) return;
    const words = new Int32Array(2 * needed);
    words.set(this.words);
    this.words = words;
  }

  /** Call it before literals and matches. */
  openBlock(): void {
    if (this.isInBlock) return;
    this.isInBlock = true;
    for (const code of BLOCK_HEADER) this.code(code);
  }

  /** Up to 32 bits. */
  private bits(bits: number, size: number): void {
    const { used } = this;
    const word = this.word | (bits << used);
    if (used + size < 32) this.word = word;
    else {
      this.words[this.filled++] = word;
      this.word = (bits >>> 1) >>> (31 - used);
    }
    this.used = (used + size) & 31;
  }

  /** Call `endMatch` first. */
  literal(byte: number): void {
    this.code(SYMBOL_CODES[byte] ?? 0);
  }

  literals(bytes: Uint8Array): void {
    this.endMatch();
    for (let index = 0; index < bytes.length; index++) this.literal(bytes[index] ?? 0);
  }

  /** It may be shorter than SHORTEST_MATCH only at `matchDistance`. */
  match(length: number, distance: number): void {
    if (distance !== this.matchDistance) this.endMatch();
    this.matchDistance = distance;
    this.matchLength += length;
  }

  /** Bytes that also stand `distance` earlier, if that is within the window. */
  again(bytes: Uint8Array, distance: number): void {
    if (distance === this.matchDistance) this.matchLength += bytes.length;
    else if (distance <= WINDOW && bytes.length >= SHORTEST_MATCH) this.match(bytes.length, distance);
    else this.literals(bytes);
  }

  /** The steps of a recipe, whose matches are in a line that starts `distance` before this one. */
  steps(steps: readonly number[], first: number, distance: number): void {
    for (let index = first; index < steps.length; index += 2) {
      const size = steps[index] as number;
      const operand = steps[index + 1] as number;
      if (size < 0) this.match(-size, distance + operand);
      else {
        if (this.matchLength > 0) this.endMatch();
        this.bits(operand, size);
      }
    }
  }

  endMatch(): void {
    for (let rest = this.matchLength; rest > 0; ) {
      const length = rest <= LONGEST_MATCH ? rest : Math.min(LONGEST_MATCH, rest - SHORTEST_MATCH);
      this.code(LENGTH_CODES[length] ?? 0);
      this.code(distanceCode(this.matchDistance));
      rest -= length;
    }
    this.matchLength = 0;
    this.matchDistance = 0;
  }

  /** Bytes that stand between blocks, such as whole blocks from another compressor. */
  raw(bytes: Uint8Array): void {
    this.reserve(bytes.length);
    if (this.isInBlock) this.emptyBlock(false);
    for (let index = 0; index < bytes.length; index++) this.bits(bytes[index] ?? 0, 8);
  }

  /** Ends the stream, appends `trailer`, and returns all that has not been taken. */
  end(trailer: Uint8Array): Buffer {
    this.reserve(0);
    this.emptyBlock(true);
    this.raw(trailer);
    this.words[this.filled] = this.word;
    return Buffer.from(this.words.buffer, 0, this.size + this.used / 8);
  }

  /** What is complete. It is valid until the next write. */
  take(): Buffer {
    const bytes = Buffer.from(this.words.buffer, 0, this.size);
    this.filled = 0;
    return bytes;
  }

  private code(code: number): void {
    this.bits(code >> 5, code & 31);
  }

  /** A stored block is the only kind that ends on a whole byte. */
  private emptyBlock(isLast: boolean): void {
    this.endMatch();
    if (this.isInBlock) this.literal(END_OF_BLOCK);
    this.isInBlock = false;
    this.bits(Number(isLast), 3);
    this.bits(0, -this.used & 7);
    this.bits(0, 16);
    this.bits(0xffff, 16);
  }
}
