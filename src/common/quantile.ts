export interface Buckets {
  bounds: number[];
  /** One more than the bounds, and not cumulative. */
  counts: number[];
}

/** What a histogram has gained. */
export function difference(now: Buckets | undefined, before: Buckets | undefined): Buckets | undefined {
  return now && { bounds: now.bounds, counts: now.counts.map((count, index) => count - (before?.counts[index] ?? 0)) };
}

/** Interpolated within its bucket, as Prometheus does. Beyond the last bound it is that bound. */
export function quantile(fraction: number, { bounds, counts }: Buckets): number | undefined {
  let rank = fraction * counts.reduce((total, count) => total + count, 0);
  for (const [index, count] of counts.entries()) {
    const lower = bounds[index - 1] ?? 0;
    if (count > 0 && rank <= count) return lower + ((bounds[index] ?? lower) - lower) * (rank / count);
    rank -= count;
  }
  return undefined;
}
