import { crc32 } from 'node:zlib';
import { WITHHELD } from '../labels.js';
import { spell } from '../series-writer.js';
import type { Subject } from '../subjects.js';
import { BYTE_STEPS, factorFor, joined, prepare } from './checksum.js';
import { SHORTEST_MATCH, WINDOW } from './codes.js';
import { DeflateWriter } from './deflate-writer.js';
import { CHECKSUM, LENGTH, LONGEST_ROW, type Recipe, recipeOf, STEPS } from './recipes.js';

/** In characters, of a name or of further labels. With LONGEST_ROW, it keeps two lines within the window. */
export const LONGEST_PIECE = 256;
const NEWLINE = 10;
const NO_SUBJECT = -1;
const NOWHERE = -2 * WINDOW;

/** Compressed lines that rest on nothing before them, and so can stand anywhere in any response. */
export interface Block {
  readonly bytes: Uint8Array;
  /** Of the text. */
  readonly length: number;
  readonly checksum: number;
  /** For `followedBy`. */
  readonly factor: number;
}

/** The labels of some subjects in a row, without their values. */
export class Cast {
  readonly rows: readonly Buffer[];
  readonly extras: readonly string[];
  readonly isCodable: boolean;
  /** By subject, its recipe in the last metric that had it, and the subject that it followed there. */
  private readonly recipes: (Recipe | undefined)[];
  private readonly befores: Int32Array;

  constructor(subjects: readonly Subject[]) {
    this.rows = subjects.map(({ row }) => row);
    this.extras = subjects.map(({ extra }) => extra);
    this.isCodable =
      this.rows.every((row) => row === WITHHELD || (row.length >= SHORTEST_MATCH && row.length <= LONGEST_ROW)) &&
      this.extras.every(({ length }) => length <= LONGEST_PIECE);
    this.recipes = subjects.map(() => undefined);
    this.befores = new Int32Array(subjects.length).fill(NO_SUBJECT - 1);
  }

  isOf(subjects: readonly Subject[]): boolean {
    const { rows, extras } = this;
    return (
      subjects.length === rows.length &&
      subjects.every(({ row, extra }, index) => row === rows[index] && extra === extras[index])
    );
  }

  recipe(subject: number, before: number): Recipe {
    if (this.befores[subject] !== before) this.plan(subject, before);
    return this.recipes[subject] as Recipe;
  }

  private plan(subject: number, before: number): void {
    const { rows } = this;
    this.recipes[subject] = recipeOf(rows[subject] as Buffer, before === NO_SUBJECT ? undefined : rows[before]);
    this.befores[subject] = before;
  }
}

/** A metric's name, or what stands between a row's labels and the value. */
interface Piece {
  readonly bytes: Buffer;
  readonly length: number;
  readonly checksum: number;
  /** Its last place in the text. */
  at: number;
}

function pieceOf(text: string): Piece {
  const bytes = Buffer.from(text);
  return { bytes, length: bytes.length, checksum: prepare(bytes), at: NOWHERE };
}

/** Puts lines together from parts that are already compressed. They never exist as text. */
export class BlockCoder {
  private readonly out = new DeflateWriter();
  private readonly tails = new Map<string, Piece>();
  private checksum = 0;
  private position = 0;
  private lastValue = Number.NaN;
  private valueText = '';
  private valueAt = NOWHERE;

  /**
   * `values` has a number for each subject and each of `columns`, which are further labels. The block's bytes are valid
   * until the next call.
   */
  code(header: string, name: string, cast: Cast, columns: readonly string[], values: Float64Array): Block {
    const heading = Buffer.from(header);
    this.out.reserve(heading.length);
    this.out.literals(heading);
    this.checksum = crc32(heading) | 0;
    this.position = heading.length;
    this.valueAt = NOWHERE;
    this.tails.clear();
    const tails = columns.map((labels) => this.tailOf(labels));
    this.lines(pieceOf(`${name}{`), cast, columns, tails, values);
    const { checksum, position: length } = this;
    return { bytes: this.out.endBlock(), length, checksum, factor: factorFor(length) };
  }

  private tailOf(labels: string): Piece {
    let tail = this.tails.get(labels);
    if (!tail) {
      tail = pieceOf(`${labels}} `);
      this.tails.set(labels, tail);
    }
    return tail;
  }

  private lines(opening: Piece, cast: Cast, columns: readonly string[], tails: Piece[], values: Float64Array): void {
    const { extras } = cast;
    let before = NO_SUBJECT;
    let recipe: Recipe | undefined;
    for (let subject = 0, place = 0; subject < extras.length; subject++) {
      const extra = extras[subject] as string;
      for (let column = 0; column < columns.length; column++) {
        const value = values[place++] as number;
        if (Number.isNaN(value)) continue;
        if (subject !== before) recipe = cast.recipe(subject, before);
        const tail = extra === '' ? (tails[column] as Piece) : this.tailOf(extra + columns[column]);
        this.labels(opening, recipe as Recipe, subject === before, tail);
        this.value(value);
        before = subject;
      }
    }
  }

  private labels(opening: Piece, recipe: Recipe, isSameRow: boolean, tail: Piece): void {
    const { out, position } = this;
    const length = recipe[LENGTH] as number;
    const lineBefore = position - opening.at;
    const tailAt = position + opening.length + length;
    out.reserve(opening.length + length + tail.length);
    out.again(opening.bytes, lineBefore);
    if (isSameRow) out.match(length, lineBefore);
    else out.steps(recipe, STEPS, lineBefore);
    out.again(tail.bytes, tailAt - tail.at);
    opening.at = position;
    tail.at = tailAt;
    this.position = tailAt + tail.length;
    const withRow = joined(joined(this.checksum, opening.checksum, opening.length), recipe[CHECKSUM] as number, length);
    this.checksum = joined(withRow, tail.checksum, tail.length);
  }

  private value(value: number): void {
    const { out, position } = this;
    const repeats = position - this.valueAt === out.matchDistance && value === this.lastValue;
    if (value !== this.lastValue) this.valueText = spell(value);
    const text = this.valueText;
    if (repeats) out.match(text.length + 1, out.matchDistance);
    else out.endMatch();
    let checksum = ~this.checksum;
    for (let index = 0; index <= text.length; index++) {
      const byte = index < text.length ? text.charCodeAt(index) : NEWLINE;
      checksum = (BYTE_STEPS[(checksum ^ byte) & 255] as number) ^ (checksum >>> 8);
      if (!repeats) out.literal(byte);
    }
    this.checksum = ~checksum;
    this.lastValue = value;
    this.valueAt = position;
    this.position = position + text.length + 1;
  }
}
