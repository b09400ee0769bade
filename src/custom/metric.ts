import { setImmediate } from 'node:timers/promises';
import { Queue } from '../common/queue.js';
import type { Entry, MapKind } from '../kernel/foreign/map.js';
import type { Row } from '../workloads/cgroups/cgroup.js';
import type { MetricConfig } from './config.js';
import { Undecodable } from './decoders.js';
import type { Drops } from './drops.js';
import type { KeyReader, Meaning } from './key-reader.js';
import type { Owners } from './owners.js';
import { CappedSums, Sums } from './sums.js';

/** A large map is read in turns of this length, between which events go on flowing. */
const TURN_MS = 5;

/** A map, or what stands for one. */
export interface Source {
  readonly kind: MapKind;
  readonly capacity: number;
  batches(): Iterable<Entry[]>;
  take(key: string): number[] | undefined;
}

export interface MetricParts {
  config: MetricConfig;
  source: Source;
  keys: KeyReader;
  /** Whether each CPU's value has a series of its own. */
  splitsByCpu: boolean;
  /** Only with the decoder workload. */
  owners: Owners | undefined;
  maxSeries: number;
  drops: Drops;
}

type Visit = (meaning: Meaning, value: number) => void;

/** The series that one set of labels has. */
export function seriesPerSet({ buckets }: MetricConfig): number {
  const infinitySumAndCount = 3;
  return buckets ? buckets.bounds.length + infinitySumAndCount : 1;
}

function addTo(numbers: number[], slot: number, value: number): void {
  numbers[slot] = (numbers[slot] ?? 0) + value;
}

/** Sums one map into series. The entries of a removed cgroup leave the map, and their counts stay with its row. */
export class CustomMetric {
  /** At the last pass. */
  entries = 0;
  private readonly slots: number;
  private readonly mostSets: number;
  private readonly retired: Sums;
  private last: Sums | undefined;
  /** Passes do not overlap, or an entry could be counted both in the map and as retired. */
  private readonly queue = new Queue();
  private isClosed = false;

  constructor(readonly parts: MetricParts) {
    this.slots = parts.config.buckets?.slots.size ?? 1;
    this.mostSets = Math.floor(parts.maxSeries / seriesPerSet(parts.config));
    this.retired = new Sums(this.slots);
  }

  read(): Promise<Sums> {
    return this.queue.run(async () => {
      const { drops } = this.parts;
      const sums = new CappedSums(this.slots, this.mostSets, this.last);
      await this.pass(true, (row, { labels, slot }, value) => {
        const numbers = sums.admit(row, labels);
        if (!numbers) drops.add('series_limit');
        else if (slot === undefined) drops.add('no_bucket', Number(value > 0));
        else addTo(numbers, slot, value);
      });
      for (const [row, sets] of this.retired.rows) {
        for (const [labels, retired] of sets) {
          const numbers = sums.admit(row, labels);
          if (!numbers) drops.add('series_limit');
          else for (const [slot, value] of retired.entries()) addTo(numbers, slot, value);
        }
      }
      this.last = sums.finish();
      return sums;
    });
  }

  /** Only frees the entries of cgroups that are gone. */
  sweep(): Promise<void> {
    return this.queue.run(() => this.pass(false, () => {}));
  }

  /** Resolves once nothing uses the map. */
  close(): Promise<unknown> {
    this.isClosed = true;
    return this.queue.run(async () => {});
  }

  private async pass(
    isScrape: boolean,
    count: (row: Row | undefined, meaning: Meaning, value: number) => void,
  ): Promise<void> {
    if (this.isClosed) return;
    const { source, keys, owners, drops } = this.parts;
    const [meaningOf, ownerOf] = [keys.beginPass(), owners?.beginPass()];
    const visitEntry = ([key, values]: Entry, visit: Visit): void => {
      const split = this.parts.splitsByCpu;
      try {
        for (const [cpu, value] of (split ? values : [values.reduce((a, b) => a + b)]).entries()) {
          const meaning = meaningOf(split ? key + String.fromCharCode(cpu & 255, cpu >> 8) : key);
          if (meaning) visit(meaning, value);
        }
      } catch (error) {
        if (!(error instanceof Undecodable)) throw error;
        if (isScrape) drops.add('undecodable', 1, error.message);
      }
    };
    for (const row of this.retired.rows.keys()) if (row && owners?.hasExpired(row)) this.retired.forget(row);
    let [entries, turnEnd] = [0, performance.now() + TURN_MS];
    for (const batch of source.batches()) {
      for (const entry of batch) {
        const [key] = entry;
        const owner = ownerOf?.(keys.cgroupIdOf(key));
        if (owner?.isGone) {
          const values = source.take(key);
          if (!owner.row) drops.add('outside_scope');
          else if (values) visitEntry([key, values], (meaning, value) => this.retire(owner.row, meaning, value));
          continue;
        }
        entries++;
        if (isScrape && (owner || !owners)) visitEntry(entry, (meaning, value) => count(owner?.row, meaning, value));
      }
      if (performance.now() < turnEnd) continue;
      await setImmediate();
      turnEnd = performance.now() + TURN_MS;
    }
    this.entries = entries;
  }

  private retire(row: Row | undefined, { labels, slot }: Meaning, value: number): void {
    const { retired } = this;
    // A series that is being served must not lose what it has had.
    const hasRoom = retired.size < this.mostSets || this.last?.get(row, labels);
    const numbers = retired.get(row, labels) ?? (hasRoom ? retired.begin(row, labels) : undefined);
    if (!numbers) this.parts.drops.add('series_limit');
    else if (slot === undefined) this.parts.drops.add('no_bucket');
    else addTo(numbers, slot, value);
  }
}
