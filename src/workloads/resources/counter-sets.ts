import { type CounterSets, sum, valueAt } from './fields.js';

function addCounters(a: readonly number[], b: readonly number[]): number[] {
  return Array.from({ length: Math.max(a.length, b.length) }, (_, index) => sum(valueAt(a, index), valueAt(b, index)));
}

export function addSets(a: CounterSets | undefined, b: CounterSets | undefined): CounterSets | undefined {
  if (!a || !b) return a ?? b;
  const total = new Map(a);
  for (const [name, counters] of b) total.set(name, addCounters(counters, a.get(name) ?? []));
  return total;
}

/** Keeps the totals of a cgroup's devices or interfaces from falling. A name that a reading lacks is not shown. */
export class SetBook {
  totals: CounterSets | undefined;
  private origin = Number.NaN;
  private last: CounterSets | undefined;
  private offsets: CounterSets | undefined;
  /** The totals when the origin last changed, of the names that the new one has not had yet. */
  private dormant: CounterSets | undefined;

  /** `predecessor` had the same path. What it has counted of an origin that outlives it is not counted again. */
  constructor(predecessor: SetBook | undefined) {
    if (!predecessor?.last || Number.isNaN(predecessor.origin)) return;
    this.origin = predecessor.origin;
    this.last = predecessor.last;
    this.offsets = new Map([...predecessor.last].map(([name, counters]) => [name, counters.map((count) => -count)]));
  }

  take(reading: CounterSets, origin: number): void {
    const moved = origin !== this.origin && !Number.isNaN(origin + this.origin);
    if (moved) this.dormant = new Map(this.totals);
    let offsets: CounterSets | undefined;
    reading.forEach((counters, name) => {
      const offset = this.dormant?.get(name) ?? (moved ? undefined : this.offsetsOf(name, counters));
      this.dormant?.delete(name);
      if (offset) offsets = (offsets ?? new Map()).set(name, offset);
    });
    this.totals = addSets(reading, offsets);
    this.offsets = offsets;
    this.last = reading;
    if (!Number.isNaN(origin)) this.origin = origin;
  }

  private offsetsOf(name: string, counters: number[]): number[] | undefined {
    const last = this.last?.get(name);
    const offsets = this.offsets?.get(name);
    const fell = (index: number): boolean => valueAt(counters, index) < (last?.[index] ?? 0);
    if (!last || !counters.some((_, index) => fell(index))) return offsets;
    // Bytes and requests or packets begin again together. One count that falls alone says nothing of the others.
    const all = counters.filter((_, index) => fell(index)).length > 1;
    return addCounters(
      offsets ?? [],
      last.map((count, index) => (all || fell(index) ? count : 0)),
    );
  }
}
