/** What can be remarkable about a process. A set of marks is a number with a bit for each, in this order. */
export const MARKS = ['entered', 'terminal', 'writable_layer', 'in_memory', 'deleted', 'unknown_digest'] as const;
export type Mark = (typeof MARKS)[number];

/** 0 for a mark that only a later release knows. */
export function markBit(name: string): number {
  const index = MARKS.indexOf(name as Mark);
  return index < 0 ? 0 : 1 << index;
}

export function markNames(marks: number): Mark[] {
  return MARKS.filter((_, index) => (marks >> index) & 1);
}

/** Accepts "in_memory", "in-memory" and "inMemory". */
export function parseMark(name: string): Mark | undefined {
  const letters = name.replace(/[-_]/g, '').toLowerCase();
  return MARKS.find((mark) => mark.replace('_', '') === letters);
}
