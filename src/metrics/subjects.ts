import { valueAt } from '../workloads/resources/fields.js';
import type { Definition } from './container-metrics.js';
import { type Family, family } from './family.js';

/** Numbers to export, and the labels that all their series have. */
export interface Subject {
  row: Buffer;
  extra: string;
  values: readonly number[];
}

export function familyOf([metric, ...series]: Definition<number>, subjects: Subject[]): Family {
  const columns = series.map((entry) =>
    Array.isArray(entry) ? { index: entry[0], own: entry[1] } : { index: entry, own: '' },
  );
  return family(metric, subjects, ({ row, extra, values }, out) => {
    for (const { index, own } of columns) out.series(row, valueAt(values, index), extra, own);
  });
}
