import type { Cursor } from './cursor.js';
import type { EventTest } from './filter.js';
import type { TimeWindow } from './time-window.js';

/** Which events a client wants. Without either, all. */
export interface Selection {
  test: EventTest | undefined;
  window: TimeWindow | undefined;
}

/** After a cursor, or at the oldest event that is kept: of any run, or of the present one. */
export type Start = Cursor | 'oldest' | 'run';

/** One client's way through what has left the replay log. */
export interface Past {
  /** Everything up to here has been returned, filtered out or accounted for. Known after the first `next`. */
  readonly position: Cursor;
  /** Whether `position` was in the replay log when `next` last returned. */
  readonly hasEnded: boolean;
  /** Encoded entries, perhaps none. It never fails: what cannot be read is a gap. */
  next(): Promise<Buffer>;
}

/** A store of events that reaches further back than the replay log. */
export interface History {
  follow(start: Start, selection: Selection): Past;
}
