// How far an exporter has come. docs/export.md specifies the stored form.
import { UserError } from '../common/errors.js';
import { type Cursor, formatLastingCursor, parseCursor } from '../events/cursor.js';

const VERSION = 1;

/** Events that the receiver refused, and has not yet been told of. */
export interface Debt {
  count: number;
  /** It also refused a gap of unknown size. */
  hasUnknown: boolean;
}

/** All up to the cursor was taken by the sink, filtered out, or is in the debt. */
export interface Place {
  cursor: Cursor;
  debt: Debt;
  /** An earlier agent may have had events that it neither delivered nor left behind, so a restart gap comes first. */
  isInDoubt: boolean;
}

/** Keeps an exporter's place for the next agent. */
export interface PlaceKeeper {
  /** Throws UserError. */
  read(): Promise<Place | 'damaged' | undefined>;
  /** Stores it shortly. */
  note(place: Place): void;
  /** Stores the last that was noted now, but does not wait long for a disk. */
  flushSoon(): Promise<void>;
}

export const NO_DEBT: Debt = { count: 0, hasUnknown: false };

export function formatPlace({ cursor, debt, isInDoubt }: Place): string {
  const fields = {
    cursor: formatLastingCursor(cursor),
    refused: debt.count,
    refusedUnknown: debt.hasUnknown,
    owesRestartGap: isInDoubt,
  };
  return `cgwatch-export ${VERSION}\n${JSON.stringify(fields)}\n`;
}

/** Throws UserError for a later release's, and another error for a damaged one. */
export function parsePlace(content: string, path: string): Place {
  const [, version, json = ''] = /^cgwatch-export (\d+)\r?\n(.*)$/s.exec(content) ?? [];
  if (Number(version) > VERSION)
    throw new UserError(`${path} is in format ${version}, from a later release; this one reads format ${VERSION}`);
  const fields: Record<string, unknown> = JSON.parse(json);
  const { refused: count, refusedUnknown: hasUnknown } = fields;
  const cursor = parseCursor(String(fields.cursor));
  const isCount = typeof count === 'number' && Number.isSafeInteger(count) && count >= 0;
  if (!cursor || !isCount || typeof hasUnknown !== 'boolean') throw new Error('a field is missing or malformed');
  return { cursor, debt: { count, hasUnknown }, isInDoubt: fields.owesRestartGap === true };
}
