/**
 * A cursor is "RUN-SEQUENCE". The run names one start of the agent, or several that pins join. The sequence counts the
 * events up to and including this one, lost ones too, so the distance between two cursors is exactly the number of
 * events between them.
 */
export interface Cursor {
  run: string;
  sequence: number;
}

export function parseCursor(text: string): Cursor | undefined {
  const [, run, sequence] = /^([0-9a-f]{12})-(\d{1,15})$/.exec(text) ?? [];
  return run ? { run, sequence: Number(sequence) } : undefined;
}

/** -1 for what is no cursor. */
export function sequenceOf(text: string): number {
  return parseCursor(text)?.sequence ?? -1;
}

export function formatCursor({ run, sequence }: Cursor): string {
  return `${run}-${sequence}`;
}

/**
 * How an agent with a journal writes a cursor. Clients that predate the journal make up "RUN-0" to ask for a restart gap
 * and the present run alone, so the real start of a run is "RUN-00".
 */
export function formatLastingCursor(cursor: Cursor): string {
  return formatCursor(cursor) + (cursor.sequence === 0 ? '0' : '');
}

export function newRunId(): string {
  return Math.floor(Math.random() * 2 ** 48)
    .toString(16)
    .padStart(12, '0');
}
