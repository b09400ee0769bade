import { type Family, family } from '../metrics/family.js';
import { NO_ROW, type RowLabels } from '../metrics/labels.js';
import type { MetricConfig } from './config.js';
import type { Sums } from './sums.js';

export const PREFIX = 'ebpf_exporter_';

/** The names that a metric takes up in a scrape, less the prefix. */
export function seriesNames({ name, buckets }: MetricConfig): string[] {
  return ['', ...(buckets ? ['_bucket', '_sum', '_count'] : [])].map((suffix) => name + suffix);
}

export function familyOf({ name, help, buckets }: MetricConfig, sums: Sums, rowLabels: RowLabels): Family {
  const metric = {
    name: PREFIX + name,
    type: buckets ? 'histogram' : 'counter',
    help: help.replaceAll('\\', '\\\\').replace(/\r?\n|\r/g, '\\n'),
  } as const;
  const sets = [...sums.rows].flatMap(([row, byLabels]) => {
    const bytes = row ? rowLabels.of(row) : NO_ROW;
    return [...byLabels].map(([labels, numbers]) => ({ bytes, labels, numbers }));
  });
  return family(metric, sets, ({ bytes, labels, numbers }, out) => {
    if (!buckets) return out.series(bytes, numbers[0] ?? 0, labels);
    const sum = (numbers.at(-1) ?? 0) * buckets.multiplier;
    return out.histogram(bytes, { bounds: buckets.bounds, counts: numbers.with(-1, 0), sum }, labels);
  });
}
