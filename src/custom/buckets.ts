import type { Value } from './document.js';

const MOST_BUCKETS = 4096;
const BOUNDS = {
  exp2: (key: number) => 2 ** key,
  exp2zero: (key: number) => (key === 0 ? 0 : 2 ** (key - 1)),
  linear: (key: number) => key,
  fixed: (key: number) => key,
};

export const BUCKET_KEYS = ['bucket_type', 'bucket_multiplier', 'bucket_min', 'bucket_max', 'bucket_keys'] as const;

/** How the last label of a histogram's key becomes its buckets. */
export interface Buckets {
  /** The values of `le`, less +Inf. */
  bounds: string[];
  /** The index of each key's bucket. The key of the sum has the one after the last. */
  slots: Map<number, number>;
  multiplier: number;
}

/** As Go's client writes it. To Prometheus 2, another spelling of `le` is another series. */
export function formatBound(bound: number): string {
  const [digits, exponent] = bound.toExponential().split('e');
  const power = Number(exponent);
  if (power >= -4 && power < 6) return String(bound);
  return `${digits}e${power < 0 ? '-' : '+'}${String(Math.abs(power)).padStart(2, '0')}`;
}

type Fields = Record<(typeof BUCKET_KEYS)[number], Value>;

function listedKeys({ bucket_keys: list }: Fields): number[] {
  const keys = list.list().map((key) => key.number());
  if (keys.length === 0 || keys.length > MOST_BUCKETS)
    throw list.fault(`bucket_keys must list 1 to ${MOST_BUCKETS} keys`);
  if (keys.some((key, index) => key <= (keys[index - 1] ?? -1)))
    throw list.fault('bucket_keys must rise, from 0 or more');
  return keys;
}

function rangeOfKeys({ bucket_min: min, bucket_max: max }: Fields): number[] {
  const length = max.whole() - min.whole() + 1;
  if (length < 2 || length > MOST_BUCKETS)
    throw max.fault(`bucket_max must be 1 to ${MOST_BUCKETS - 1} above bucket_min`);
  return Array.from({ length }, (_, index) => min.whole() + index);
}

export function parseBuckets(fields: Fields): Buckets {
  const type = fields.bucket_type.choice(['exp2', 'exp2zero', 'linear', 'fixed']);
  const multiplier = fields.bucket_multiplier.number() || 1;
  if (multiplier < 0) throw fields.bucket_multiplier.fault('bucket_multiplier must be above 0');
  const keys = type === 'fixed' ? listedKeys(fields) : rangeOfKeys(fields);
  const bounds = keys.map((key) => BOUNDS[type](key) * multiplier);
  if (!bounds.every(Number.isFinite)) throw fields.bucket_max.fault('the last bound is too large for a number');
  const sumKey = (keys.at(-1) ?? 0) + 1;
  return {
    bounds: bounds.map(formatBound),
    slots: new Map([...keys, sumKey].map((key, slot) => [key, slot])),
    multiplier,
  };
}
