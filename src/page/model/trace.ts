import { MEASURES, type Measure, type Point } from './measures.js';

export const HISTORY_SECONDS = 600;
const WIDTH = MEASURES.length;

/** One workload's recent points, packed: a large node has some hundred thousand of them. */
export class Trace {
  /** Ascending, in seconds. */
  readonly times: number[] = [];
  private values = new Float32Array(8 * WIDTH);

  add(time: number, point: Point): void {
    const { times } = this;
    const kept = times.findIndex((each) => each >= time - HISTORY_SECONDS);
    const expired = times.splice(0, kept < 0 ? times.length : kept).length;
    if (expired > 0) this.values.copyWithin(0, expired * WIDTH);
    const start = (times.push(time) - 1) * WIDTH;
    if (start === this.values.length) {
      const full = this.values;
      this.values = new Float32Array(Math.ceil(1.5 * times.length) * WIDTH);
      this.values.set(full);
    }
    for (const [index, measure] of MEASURES.entries()) this.values[start + index] = point[measure] ?? Number.NaN;
  }

  /** One for each time, and null where it is unknown. */
  valuesOf(measure: Measure): (number | null)[] {
    const column = MEASURES.indexOf(measure);
    return this.times.map((_, index) => {
      const value = this.values[index * WIDTH + column] ?? Number.NaN;
      return Number.isNaN(value) ? null : value;
    });
  }
}
