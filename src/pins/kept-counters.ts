import { type CgroupCounters, totalsIn } from '../probing/cgroup-counters.js';
import type { Note } from '../probing/probe.js';
import type { Row } from '../workloads/cgroups/cgroup.js';
import type { CgroupTable } from '../workloads/cgroups/table.js';
import type { Generation } from './generation.js';
import { wordsOf } from './manifest.js';

/** The part of a map's counts that is no longer in the map. */
export interface SavedCounters {
  scope: string;
  /** The map that this goes with. */
  pin: string;
  words: string[];
  rows: [path: string, totals: [detail: number, words: number[]][]][];
  /** In hexadecimal: the keys of entries that are counted here, and may still be in the map. */
  leaving: string[];
}

/** Makes one map's totals by row outlive the agent, and go on when an upgrade replaces the map. */
export class KeptCounters {
  private readonly words: string[];

  constructor(
    private readonly name: string,
    private readonly counters: CgroupCounters,
    private readonly table: CgroupTable,
    private readonly current: Generation,
    private readonly note: Note<SavedCounters>,
  ) {
    this.words = this.wordsIn(current);
  }

  /** Call once the table has every cgroup of the downtime, while the replaced generations are still there. */
  restore(replaced: readonly Generation[]): void {
    const { name, counters, current, table } = this;
    const found = this.note.read();
    const saved = found?.scope === current.manifest.scope ? found : undefined;
    for (const [path, totals] of saved?.rows ?? []) {
      const row = table.rowAt(path);
      for (const [detail, words] of totals) if (row) this.add(row, detail, words, saved?.words ?? []);
    }
    // One map can serve several generations. The note has taken in those before its own.
    const owners = [...replaced, current].filter(
      (generation) => generation.manifest.scope === current.manifest.scope && generation.find(name),
    );
    const distinct = owners.filter((generation, index) => this.pinIn(generation) !== this.pinIn(owners[index + 1]));
    const first = distinct.findIndex((generation) => this.pinIn(generation) === saved?.pin);
    for (const key of saved?.leaving ?? []) distinct[first]?.map(name).delete(Buffer.from(key, 'hex'));
    for (const generation of distinct.slice(Math.max(0, first), -1)) this.absorb(generation);
    counters.onRetiring = (keys) => this.save(keys);
    this.save([]);
  }

  private absorb(generation: Generation): void {
    const names = this.wordsIn(generation);
    generation.map(this.name).forEach((key, value) => {
      const row = (key.word(0) === 0 ? undefined : this.counters.resolve(key.word(0))?.row) ?? this.table.unattributed;
      const words = names.map((_, index) => value.word(index));
      this.add(row, key.size > 8 ? key.word(1) : 0, words, names);
    });
  }

  private add(row: Row, detail: number, words: readonly number[], names: readonly string[]): void {
    const totals = totalsIn(this.counters.retired, row);
    const earlier = totals.get(detail);
    totals.set(
      detail,
      this.words.map((word, index) => (earlier?.[index] ?? 0) + (words[names.indexOf(word)] ?? 0)),
    );
  }

  private save(leaving: Buffer[]): void {
    this.note.write({
      scope: this.current.manifest.scope,
      pin: this.pinIn(this.current),
      words: this.words,
      rows: Array.from(this.counters.retired, ([row, totals]) => [row.path, [...totals]]),
      leaving: leaving.map((key) => key.toString('hex')),
    });
  }

  /** Less its folder, so that it is the same for every generation that shares the map. */
  private pinIn(generation: Generation | undefined): string {
    return generation?.manifest.maps[this.name]?.pin.replace(/.*\//, '') ?? '';
  }

  private wordsIn({ manifest }: Generation): string[] {
    return wordsOf(manifest.maps[this.name]?.schema, manifest.types);
  }
}
