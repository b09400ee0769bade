import { Field, fieldRange, type Values } from './fields.js';

/** All that memory.stat gives, on either version. On v1 the iterator has kernel memory, and on v2 it has swap. */
const FIELDS = [...fieldRange(Field.OwnFaults, Field.AnonymousRefaults), ...fieldRange(Field.Rss, Field.Writeback)];

/** A cgroup's memory.stat, for as long as the counters behind it have the same hash; see memory_stat.h. */
export class KeptMemoryStat {
  private hash = Number.NaN;
  private readonly figures = FIELDS.map(() => Number.NaN);
  /** Counters can change after the hashing, and later change back. A prompt second hash or a second reading tells. */
  private isConfirmed = false;

  /** Fills in the figures, unless the file must be read. */
  recall(values: Values): boolean {
    if (!this.isConfirmed || values[Field.MemoryStatHash] !== this.hash) return false;
    for (let index = 0; index < FIELDS.length; index++) {
      const field = FIELDS[index] as Field;
      if (Number.isNaN(values[field])) values[field] = this.figures[index] as number;
    }
    return true;
  }

  /** Takes a hash from just after the last reading. */
  confirm(hash: number): void {
    this.isConfirmed ||= hash === this.hash;
  }

  /** Takes values into which the file has just been read. */
  note(values: Values): void {
    const { figures } = this;
    const hash = values[Field.MemoryStatHash] as number;
    let isSame = hash === this.hash;
    for (let index = 0; index < FIELDS.length; index++) {
      const value = values[FIELDS[index] as Field] as number;
      isSame &&= Object.is(value, figures[index]);
      figures[index] = value;
    }
    this.hash = hash;
    this.isConfirmed = isSame;
  }
}
