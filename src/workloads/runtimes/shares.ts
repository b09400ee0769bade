import { sharesOfWeight } from '../resources/fields.js';

const LEAST = 2;
const MOST = 262_144;
const DEFAULT = { shares: 1024, weight: 100 };
/** Mathematical libraries may differ in the last digit, which matters to a result that is rounded up. */
const ROUNDING = 1e-9;

/** The v2 weights that runtimes write for these shares: on a line, or from runc 1.3.2 and crun 1.23 on a curve. */
function weightsOf(shares: number): number[] {
  const log = Math.log2(shares);
  const curved = 10 ** (((log - 1) * (log + 126)) / 612);
  const straight = 1 + Math.floor(((shares - LEAST) * 9999) / (MOST - LEAST));
  return [straight, Math.ceil(curved - ROUNDING), Math.ceil(curved + (Number.isInteger(curved) ? 0 : ROUNDING))];
}

/**
 * The shares that v1 would show for what was `asked` of a runtime, if they account for the cgroup's weight.
 * `figure` is that weight as `sharesOfWeight` gives it.
 */
export function sharesBehind(asked: number, figure: number): number | undefined {
  if (asked === 0) return figure === sharesOfWeight(DEFAULT.weight) ? DEFAULT.shares : undefined;
  const shares = Math.min(MOST, Math.max(LEAST, asked));
  return weightsOf(shares).some((weight) => sharesOfWeight(weight) === figure) ? shares : undefined;
}
