import { ByteWriter } from '../common/byte-writer.js';
import type { Metric } from './family.js';
import { NO_ROW, WITHHELD } from './labels.js';
import type { Column, Subject } from './subjects.js';

export interface Distribution {
  /** Upper bounds in seconds, or as they are to be spelt. */
  readonly bounds: readonly (number | string)[];
  /** One more than the bounds, and not cumulative. */
  readonly counts: readonly number[];
  readonly sum: number;
}

const [NEWLINE, SPACE, CLOSING_BRACE] = [10, 32, 125];
const CHUNK_SIZE = 256 * 1024;

export function spell(value: number): string {
  return Number.isFinite(value) ? `${value}` : value > 0 ? '+Inf' : '-Inf';
}

/** Writes Prometheus's text format. A metric with no series is left out altogether. */
export class SeriesWriter extends ByteWriter {
  /** The metric's comments, until its first series. */
  protected header = '';
  protected name = '';
  /** What comes before the labels: for a plain series, and for a histogram's three kinds. */
  private openings = {
    series: Buffer.alloc(0),
    bucket: Buffer.alloc(0),
    sum: Buffer.alloc(0),
    count: Buffer.alloc(0),
  };
  private buckets: { bounds: Distribution['bounds']; labels: string[] } = { bounds: [], labels: [] };

  constructor(capacity = CHUNK_SIZE + 16 * 1024) {
    super(capacity);
  }

  /** Whether it is time for `take`. */
  get isFull(): boolean {
    return this.size >= CHUNK_SIZE;
  }

  /** What has been written since the last call. It is valid until the next write. */
  take(): Buffer {
    const chunk = this.buffer.subarray(0, this.size);
    this.size = 0;
    return chunk;
  }

  /** The last chunk. */
  end(): Buffer {
    return this.take();
  }

  begin({ name, type, help }: Metric): void {
    const opening = (suffix: string): Buffer<ArrayBuffer> => Buffer.from(`${name}${suffix}{`);
    this.header = `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
    this.name = name;
    this.openings = { series: opening(''), bucket: opening('_bucket'), sum: opening('_sum'), count: opening('_count') };
  }

  /** A row's series, unless the value is absent. The further labels come from `label`. */
  series(row: Uint8Array, value: number, labels = '', moreLabels = ''): void {
    if (!Number.isNaN(value)) this.line(this.openings.series, row, labels, moreLabels, value);
  }

  /** The series of the subjects from `first` up to `end`. A metric has the same subjects in each call. */
  table(subjects: readonly Subject[], columns: readonly Column[], first: number, end: number): void {
    for (const { row, extra, values } of subjects.slice(first, end))
      for (const { index, own } of columns) this.series(row, values[index] ?? Number.NaN, extra, own);
  }

  histogram(row: Uint8Array, { bounds, counts, sum }: Distribution, labels = ''): void {
    if (this.buckets.bounds !== bounds)
      this.buckets = { bounds, labels: [...bounds, '+Inf'].map((bound) => `,le="${bound}"`) };
    let total = 0;
    for (let bucket = 0; bucket < counts.length; bucket++) {
      total += counts[bucket] ?? 0;
      this.line(this.openings.bucket, row, labels, this.buckets.labels[bucket] ?? '', total);
    }
    this.line(this.openings.sum, row, labels, '', sum);
    this.line(this.openings.count, row, labels, '', total);
  }

  /** A series that belongs to no row. */
  plain(value: number, labels = ''): void {
    if (Number.isNaN(value)) return;
    this.beginLine();
    this.text(labels === '' ? this.name : `${this.name}{${labels.slice(1)}}`);
    this.value(value);
  }

  private beginLine(): void {
    if (this.header === '') return;
    this.text(this.header);
    this.header = '';
  }

  private line(opening: Buffer, row: Uint8Array, labels: string, moreLabels: string, value: number): void {
    if (row === WITHHELD) return;
    this.beginLine();
    if (row === NO_ROW) {
      this.rowless(opening, labels + moreLabels, value);
      return;
    }
    this.bytes(opening);
    this.bytes(row);
    if (labels !== '') this.text(labels);
    if (moreLabels !== '') this.text(moreLabels);
    this.byte(CLOSING_BRACE);
    this.value(value);
  }

  private rowless(opening: Buffer, labels: string, value: number): void {
    this.bytes(labels === '' ? opening.subarray(0, -1) : opening);
    if (labels !== '') this.text(`${labels.slice(1)}}`);
    this.value(value);
  }

  private value(value: number): void {
    this.byte(SPACE);
    if (value >= 0 && Number.isSafeInteger(value)) this.digits(value);
    else this.text(spell(value));
    this.byte(NEWLINE);
  }
}
