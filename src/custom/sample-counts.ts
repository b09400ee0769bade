import type { Library } from '../kernel/foreign/library.js';
import type { Entry } from '../kernel/foreign/map.js';
import { Samples } from '../kernel/foreign/samples.js';

export interface SampleOptions {
  /** How much of each sample is its key. */
  size: number;
  /** The most different keys. */
  capacity: number;
  flushMs: number;
  drop(count: number): void;
}

/** Counts the samples of a perf event array by their content, so that they can be read as a map's entries are. */
export class SampleCounts {
  readonly kind = 'perf';
  readonly capacity: number;
  private readonly counts = new Map<string, number>();
  private readonly samples: Samples;
  private flushedAt = performance.now();

  constructor(
    libbpf: Library['libbpf'],
    fd: number,
    private readonly options: SampleOptions,
  ) {
    this.capacity = options.capacity;
    this.samples = new Samples(libbpf, fd, options.size, (sample) => this.count(sample), options.drop);
  }

  *batches(): Generator<Entry[]> {
    this.samples.read();
    const entries = [...this.counts].map(([key, count]): Entry => [key, [count]]);
    // They start anew only when they have just been read, so that no sample goes unseen.
    if (performance.now() - this.flushedAt >= this.options.flushMs) {
      this.flushedAt = performance.now();
      this.counts.clear();
    }
    yield entries;
  }

  take(key: string): number[] | undefined {
    const count = this.counts.get(key);
    this.counts.delete(key);
    return count === undefined ? undefined : [count];
  }

  close(): void {
    this.samples.close();
  }

  private count(sample: string): void {
    const count = this.counts.get(sample) ?? 0;
    if (count === 0 && this.counts.size >= this.capacity) this.options.drop(1);
    else this.counts.set(sample, count + 1);
  }
}
