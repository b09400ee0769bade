import type { Cursor } from '../events/cursor.js';
import type { EventStream } from '../events/stream.js';
import { NO_DEBT, type Place } from './place.js';

export interface Clues {
  /** From the cursor file or the pins. */
  stored: Place | 'damaged' | undefined;
  /** The last event that the sink holds. */
  written: Cursor | undefined;
  /** Undefined without a journal. */
  journalIsNew: boolean | undefined;
}

export interface Start extends Omit<Place, 'cursor'> {
  /** Undefined for the start of the journal. */
  cursor: Cursor | undefined;
}

/** Where an exporter goes on. When in doubt, it repeats events rather than skip any. */
export function chooseStart({ run, log }: EventStream, { stored, written, journalIsNew }: Clues): Start {
  const place = stored === 'damaged' ? undefined : stored;
  const debt = place?.debt ?? NO_DEBT;
  // A new run begins with a gap that is written, so of two runs the sink's is the later.
  const isBehind = written && place?.cursor.run === written.run && place.cursor.sequence > written.sequence;
  const cursor = isBehind ? place.cursor : (written ?? place?.cursor);
  if (cursor && !(cursor.run === run && cursor.sequence > log.head))
    return { cursor, debt, isInDoubt: place?.isInDoubt ?? false };
  // An empty file does not show that this is the first agent: another program may have moved or emptied it.
  if (journalIsNew === undefined) return { cursor: { run, sequence: log.base }, debt, isInDoubt: true };
  if (cursor || stored === 'damaged') return { cursor: undefined, debt, isInDoubt: true };
  return { cursor: { run, sequence: log.head }, debt, isInDoubt: !journalIsNew };
}
