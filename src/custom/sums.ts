import type { Row } from '../workloads/cgroups/cgroup.js';

/** Numbers by row, if the metric has rows, and by the text of the other labels. A histogram has one for each slot. */
export class Sums {
  readonly rows = new Map<Row | undefined, Map<string, number[]>>();
  /** The sets of labels. */
  size = 0;

  constructor(private readonly slots: number) {}

  get(row: Row | undefined, labels: string): number[] | undefined {
    return this.rows.get(row)?.get(labels);
  }

  /** For a set that it lacks. */
  begin(row: Row | undefined, labels: string): number[] {
    const numbers = new Array<number>(this.slots).fill(0);
    this.rows.set(row, (this.rows.get(row) ?? new Map()).set(labels, numbers));
    this.size++;
    return numbers;
  }

  forget(row: Row): void {
    this.size -= this.rows.get(row)?.size ?? 0;
    this.rows.delete(row);
  }
}

/** Sums for one scrape, with at most `limit` sets. Those of the last scrape keep their places, so none comes and goes. */
export class CappedSums extends Sums {
  private room: number;

  constructor(
    slots: number,
    limit: number,
    private last: Sums | undefined,
  ) {
    super(slots);
    this.room = limit - (last?.size ?? 0);
  }

  /** Undefined when there is no room. */
  admit(row: Row | undefined, labels: string): number[] | undefined {
    const known = this.get(row, labels);
    if (known) return known;
    return this.last?.get(row, labels) || this.room-- > 0 ? this.begin(row, labels) : undefined;
  }

  /** Lets go of the last scrape's. */
  finish(): this {
    this.last = undefined;
    return this;
  }
}
