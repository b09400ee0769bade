import type { Offset } from '../kernel/layout.js';
import type { Distribution } from '../metrics/series-writer.js';
import { wordOf } from './cgroup-counters.js';

/** The bounds as a BPF program takes them. */
export function nanoseconds(bounds: readonly number[]): number[] {
  return bounds.map((bound) => Math.round(bound * 1e9));
}

/** Reads a histogram from the words of a map value that has `buckets` and `total_ns`. */
export function distributionIn(
  words: readonly number[],
  at: { buckets: Offset<'bytes'>; total_ns: Offset<'u64'> },
  bounds: number[],
): Distribution & { bounds: number[]; counts: number[] } {
  const first = wordOf(at.buckets);
  return {
    bounds,
    counts: words.slice(first, first + bounds.length + 1),
    sum: (words[wordOf(at.total_ns)] ?? 0) / 1e9,
  };
}
