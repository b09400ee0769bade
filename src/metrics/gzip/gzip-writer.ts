import { constants, crc32, deflateRawSync } from 'node:zlib';
import type { Metric } from '../family.js';
import { WITHHELD } from '../labels.js';
import { SeriesWriter, spell } from '../series-writer.js';
import type { Column, Subject } from '../subjects.js';
import { BYTE_STEPS, joined, prepare } from './checksum.js';
import { SHORTEST_MATCH, WINDOW } from './codes.js';
import { DeflateWriter } from './deflate-writer.js';
import { CHECKSUM, LENGTH, LONGEST_ROW, type Recipe, recipeOf, STEPS } from './recipes.js';

const GZIP_HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);
/** What a line repeats is in the lines just before it, so a small window is faster and compresses no worse. */
const ZLIB = { level: constants.Z_BEST_SPEED, windowBits: 12, finishFlush: constants.Z_SYNC_FLUSH };
const CHUNK_SIZE = 128 * 1024;
const SLACK = 32 * 1024;
/** Below this, zlib takes no time either, and finds more. */
const FEWEST_SUBJECTS = 16;
/** In characters, of a name or of further labels. With LONGEST_ROW, it keeps two lines within the window. */
const LONGEST_PIECE = 256;
const NEWLINE = 10;

/** A metric's name, or what stands between a row's labels and the value. */
interface Piece {
  readonly bytes: Buffer;
  readonly length: number;
  readonly checksum: number;
  /** Its last place in the text. */
  at: number;
}

const pieceOf = (bytes: Buffer): Piece => ({ bytes, length: bytes.length, checksum: prepare(bytes), at: -2 * WINDOW });

/** By subject, its recipe in the last metric that had it, and the subject that it followed there. */
interface Plan {
  recipes: (Recipe | undefined)[];
  befores: Int32Array;
}

const NO_SUBJECT = -1;

function isCodable({ row, extra }: Subject): boolean {
  return (
    (row === WITHHELD || (row.length >= SHORTEST_MATCH && row.length <= LONGEST_ROW)) && extra.length <= LONGEST_PIECE
  );
}

/**
 * Writes the text format as gzip. Most of a scrape is the same rows' labels under one metric after another. Those lines
 * are put together from parts that are already compressed, and never exist as text. All else goes through zlib.
 */
export class GzipWriter extends SeriesWriter {
  private readonly out = new DeflateWriter(CHUNK_SIZE + SLACK);
  private checksum = 0;
  /** How much text has been compressed. */
  private position = 0;
  /** Undefined for subjects that are left to zlib. */
  private readonly plans = new Map<readonly Subject[], Plan | undefined>();
  private readonly tails = new Map<string, Piece>();
  private opening: Piece | undefined;
  private lastSubject = NO_SUBJECT;
  /** The lines that `gather` has found. Those of one subject share its recipe. */
  private readonly recipes: Recipe[] = [];
  private readonly lineTails: Piece[] = [];
  private readonly values = [Number.NaN];

  constructor() {
    super(SLACK);
    this.out.raw(GZIP_HEADER);
  }

  override get isFull(): boolean {
    return this.out.size >= CHUNK_SIZE || this.size >= 2 * CHUNK_SIZE;
  }

  override begin(metric: Metric): void {
    super.begin(metric);
    this.opening = undefined;
    this.lastSubject = NO_SUBJECT;
  }

  override table(subjects: readonly Subject[], columns: readonly Column[], first: number, end: number): void {
    const fits =
      this.openings.series.length <= LONGEST_PIECE && columns.every(({ own }) => own.length <= LONGEST_PIECE);
    const plan = fits ? this.planOf(subjects) : undefined;
    if (!plan) {
      super.table(subjects, columns, first, end);
      return;
    }
    const tails = columns.map(({ own }) => this.tailOf(own));
    const count = this.gather(subjects, columns, tails, plan, first, end);
    if (count > 0) this.code(this.opening ?? this.open(), count);
  }

  override take(): Buffer {
    this.compressText();
    return this.out.take();
  }

  override end(): Buffer {
    this.compressText();
    return this.out.end(new Uint8Array(Uint32Array.of(this.checksum, this.position).buffer));
  }

  private planOf(subjects: readonly Subject[]): Plan | undefined {
    const { length } = subjects;
    if (!this.plans.has(subjects) && length >= FEWEST_SUBJECTS) {
      const plan = { recipes: new Array(length).fill(undefined), befores: new Int32Array(length) };
      this.plans.set(subjects, subjects.every(isCodable) ? plan : undefined);
    }
    return this.plans.get(subjects);
  }

  private tailOf(labels: string): Piece {
    let tail = this.tails.get(labels);
    if (!tail) {
      tail = pieceOf(Buffer.from(`${labels}} `));
      this.tails.set(labels, tail);
    }
    return tail;
  }

  /** Returns the number of lines. */
  private gather(
    subjects: readonly Subject[],
    columns: readonly Column[],
    tails: Piece[],
    { recipes, befores }: Plan,
    first: number,
    end: number,
  ): number {
    let last = this.lastSubject;
    let count = 0;
    for (let subject = first; subject < end; subject++) {
      const { row, extra, values } = subjects[subject] as Subject;
      if (row === WITHHELD) continue;
      for (let column = 0; column < columns.length; column++) {
        const { index, own } = columns[column] as Column;
        const value = values[index] ?? Number.NaN;
        if (Number.isNaN(value)) continue;
        if (subject !== last && (befores[subject] !== last || !recipes[subject])) {
          recipes[subject] = recipeOf(row, last === NO_SUBJECT ? undefined : subjects[last]?.row);
          befores[subject] = last;
        }
        last = subject;
        this.recipes[count] = recipes[subject] as Recipe;
        this.lineTails[count] = extra === '' ? (tails[column] as Piece) : this.tailOf(extra + own);
        this.values[count++] = value;
      }
    }
    this.lastSubject = last;
    return count;
  }

  private open(): Piece {
    const { out } = this;
    const header = Buffer.from(this.takeHeader());
    this.compressText();
    out.reserve(header.length);
    out.openBlock();
    out.literals(header);
    this.checksum = crc32(header, this.checksum >>> 0) | 0;
    this.position += header.length;
    this.opening = pieceOf(this.openings.series);
    return this.opening;
  }

  private code(opening: Piece, count: number): void {
    const { out, recipes, lineTails, values } = this;
    let { checksum, position } = this;
    let lastRecipe: Recipe | undefined;
    let lastValue = Number.NaN;
    let valueAt = 0;
    let text = '';
    for (let line = 0; line < count; line++) {
      const recipe = recipes[line] as Recipe;
      const tail = lineTails[line] as Piece;
      const length = recipe[LENGTH] as number;
      const lineBefore = position - opening.at;
      out.reserve(opening.length + length + tail.length);
      out.again(opening.bytes, lineBefore);
      opening.at = position;
      // Equal recipes are of one row, which the line before then has in the same place.
      if (recipe === lastRecipe) out.match(length, lineBefore);
      else out.steps(recipe, STEPS, lineBefore);
      lastRecipe = recipe;
      position += opening.length + length;
      out.again(tail.bytes, position - tail.at);
      tail.at = position;
      position += tail.length;
      checksum = joined(checksum, opening.checksum, opening.length);
      checksum = joined(checksum, recipe[CHECKSUM] as number, length);
      checksum = ~joined(checksum, tail.checksum, tail.length);

      const value = values[line] as number;
      const repeats = value === lastValue && position - valueAt === out.matchDistance;
      if (value !== lastValue) text = spell(value);
      if (repeats) out.match(text.length + 1, out.matchDistance);
      else out.endMatch();
      for (let index = 0; index <= text.length; index++) {
        const byte = index < text.length ? text.charCodeAt(index) : NEWLINE;
        checksum = (BYTE_STEPS[(checksum ^ byte) & 255] as number) ^ (checksum >>> 8);
        if (!repeats) out.literal(byte);
      }
      checksum = ~checksum;
      lastValue = value;
      valueAt = position;
      position += text.length + 1;
    }
    this.checksum = checksum;
    this.position = position;
  }

  private compressText(): void {
    if (this.size === 0) return;
    const text = super.take();
    this.checksum = crc32(text, this.checksum >>> 0) | 0;
    this.position += text.length;
    this.out.raw(deflateRawSync(text, ZLIB));
  }
}
