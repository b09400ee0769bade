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

/** Writes deflate blocks from literals and matches that its caller has found. Call `reserve` before writing. */
export class DeflateWriter {
  /** The last match is held back, since the next often goes on where it ends. 0 if there is none. */
  matchDistance = 0;
  private matchLength = 0;
  private words = new Int32Array(8192);
  private filled = 0;
  /** The word that is being filled, and how many of its bits are. */
  private word = 0;
  private used = 0;
  /** Every block opens alike, so its first words stay in place. */
  private readonly opened: { filled: number; word: number; used: number };

  constructor() {
    for (const code of BLOCK_HEADER) this.code(code);
    this.opened = { filled: this.filled, word: this.word, used: this.used };
  }

  /** Makes room for this many bytes of input, however badly they compress, and for the end of the block. */
  reserve(bytes: number): void {
    const needed = this.filled + (bytes >> 1) + (this.matchLength >> 7) + 256;
    if (needed <= this.words.length) return;
    const words = new Int32Array(2 * needed);
    words.set(this.words);
    this.words = words;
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
    for (let index = first; index < steps.length; index++) {
      let size = steps[index++] as number;
      if (size < 0) {
        this.match(-size, distance + (steps[index] as number));
        continue;
      }
      this.endMatch();
      const { words, used } = this;
      let { word, filled } = this;
      for (; size > 32; size -= 32) {
        const bits = steps[index++] as number;
        words[filled++] = word | (bits << used);
        word = (bits >>> 1) >>> (31 - used);
      }
      this.word = word;
      this.filled = filled;
      this.bits(steps[index] as number, size);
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

  /** Ends the block and opens the next. It is whole bytes, which are valid until the next write. */
  endBlock(): Buffer {
    this.endMatch();
    this.literal(END_OF_BLOCK);
    // An empty stored block, the only kind that ends on a whole byte.
    this.bits(0, 3);
    this.bits(0, -this.used & 7);
    this.bits(0, 16);
    this.bits(0xffff, 16);
    this.words[this.filled] = this.word;
    const bytes = Buffer.from(this.words.buffer, 0, 4 * this.filled + this.used / 8);
    Object.assign(this, this.opened);
    return bytes;
  }

  private code(code: number): void {
    this.bits(code >> 5, code & 31);
  }
}
