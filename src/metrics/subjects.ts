import type { Definition } from './container-metrics.js';
import type { Family } from './family.js';

/** Numbers to export, and the labels that all their series have. */
export interface Subject {
  /** It must never change, since what is made of it is kept. */
  readonly row: Buffer;
  readonly extra: string;
  readonly values: readonly number[];
}

/** A series of each subject: the index of its value, and further labels. */
export interface Column {
  readonly index: number;
  readonly own: string;
}

export const SUBJECTS_PER_PART = 256;

/** Such a family is far cheaper to compress than others, above all when several have the same array of subjects. */
export function familyOf([metric, ...series]: Definition<number>, subjects: readonly Subject[]): Family {
  const columns = series.map((entry) =>
    Array.isArray(entry) ? { index: entry[0], own: entry[1] } : { index: entry, own: '' },
  );
  return {
    metric,
    parts: Math.ceil(subjects.length / SUBJECTS_PER_PART),
    write(part, out) {
      const first = part * SUBJECTS_PER_PART;
      out.table(subjects, columns, first, Math.min(subjects.length, first + SUBJECTS_PER_PART));
    },
  };
}
