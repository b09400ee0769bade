import type { Metric } from './family.js';

export interface Distribution {
  /** Upper bounds in seconds. */
  readonly bounds: readonly number[];
  /** One more than the bounds, and not cumulative. */
  readonly counts: readonly number[];
  readonly sum: number;
}

/** Where the text goes. */
export interface TextSink {
  bytes(bytes: Uint8Array): void;
  text(text: string): void;
  /** Marks the end of a line. */
  endLine(): void;
}

function format(value: number): string {
  if (Number.isFinite(value)) return String(value);
  return value > 0 ? '+Inf' : '-Inf';
}

/** Writes Prometheus's text format. A metric with no series is left out altogether. */
export class SeriesWriter {
  private header = '';
  private name = '';

  constructor(private readonly sink: TextSink) {}

  begin({ name, type, help }: Metric): void {
    this.header = `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
    this.name = name;
  }

  /** A row's series, unless the value is absent. `extra` comes from `label`. */
  series(row: Uint8Array, value: number, extra = '', suffix = ''): void {
    if (Number.isNaN(value)) return;
    this.open(`${this.name}${suffix}{`);
    this.sink.bytes(row);
    this.sink.text(`${extra}} ${format(value)}\n`);
    this.sink.endLine();
  }

  histogram(row: Uint8Array, { bounds, counts, sum }: Distribution, extra = ''): void {
    let total = 0;
    for (const [bucket, count] of counts.entries()) {
      total += count;
      this.series(row, total, `${extra},le="${bounds[bucket] ?? '+Inf'}"`, '_bucket');
    }
    this.series(row, sum, extra, '_sum');
    this.series(row, total, extra, '_count');
  }

  /** A series that belongs to no row. */
  plain(value: number, labels = ''): void {
    if (Number.isNaN(value)) return;
    this.open(`${this.name}${labels === '' ? '' : `{${labels.slice(1)}}`} ${format(value)}\n`);
    this.sink.endLine();
  }

  private open(text: string): void {
    this.sink.text(this.header + text);
    this.header = '';
  }
}
