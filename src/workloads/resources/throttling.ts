import type { CounterBook } from './counter-book.js';
import { absentValues, Field, larger, sum, THROTTLING_FIELDS, type Values, valueAt } from './fields.js';

interface Level {
  book: CounterBook;
  hasQuota: boolean;
}

/** A level with the totals from which its gains count. */
function fromNow(level: Level): Level & { from: Values } {
  const from = level.book.totals.slice();
  from[Field.HeldTime] = larger(valueAt(from, Field.HeldTime), valueAt(from, Field.ThrottledTime));
  return { ...level, from };
}

/**
 * The throttling of a container that has quotas at several levels. Each level counts the same periods, and both can
 * be throttled at once, so a sum counts too much. Where the kernel starts all periods together, the level that has
 * counted most stands for all. Newer kernels stagger them, and then each level sees only a part.
 */
export class StackedThrottling {
  private levels: (Level & { from: Values })[] = [];
  /** The totals when the levels last changed. */
  private base = absentValues();
  private readonly latest = absentValues();

  /** `own` is the book of the container's own cgroup. */
  constructor(own: CounterBook) {
    this.include(own);
  }

  /** Call before the books take their readings. */
  setLevels(levels: Level[]): void {
    const isSame = ({ book, hasQuota }: Level, index: number): boolean =>
      book === this.levels[index]?.book && hasQuota === this.levels[index].hasQuota;
    if (levels.length === this.levels.length && levels.every(isSame)) return;
    this.base = this.totals().slice();
    this.levels = levels.map(fromNow);
  }

  /** Adds a level that the last scrape did not have. Call before its book takes the reading. */
  include(book: CounterBook): void {
    if (!this.levels.some((level) => level.book === book)) this.levels.push(fromNow({ book, hasQuota: true }));
  }

  totals(): Values {
    const [most, all] = [
      (field: Field) => this.gains(field).reduce(larger),
      (field: Field) => this.gains(field).reduce(sum),
    ];
    // From Linux 6.6 a cgroup also counts its time under any quota. That includes the quotas of pods and slices, so it
    // is believed only up to the sum of the levels' own.
    const time = larger(most(Field.ThrottledTime), Math.min(most(Field.HeldTime), all(Field.ThrottledTime)));
    // Nothing counts the periods in which any level was throttled, so they are taken to grow as the time does.
    const scaled = Math.round((most(Field.ThrottledPeriods) * time) / most(Field.ThrottledTime));
    const periods = larger(
      most(Field.ThrottledPeriods),
      Math.min(scaled, all(Field.ThrottledPeriods), most(Field.Periods)),
    );
    for (const field of THROTTLING_FIELDS) {
      const gain = field === Field.ThrottledTime ? time : field === Field.ThrottledPeriods ? periods : most(field);
      this.latest[field] = larger(valueAt(this.latest, field), sum(valueAt(this.base, field), gain));
    }
    return this.latest;
  }

  private gains(field: Field): number[] {
    return this.levels.map(({ book, from }) => valueAt(book.totals, field) - (valueAt(from, field) || 0));
  }
}
