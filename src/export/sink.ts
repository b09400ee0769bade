import type { Cursor } from '../events/cursor.js';

/** Encoded events that are sent together. */
export interface Parcel {
  /** A sink that has taken a part cuts that off, so that a retry goes on after it. */
  bytes: Buffer;
  count: number;
}

export type Outcome =
  /** All but `rejected` records have arrived. */
  | { is: 'taken'; rejected?: number; reason?: string | undefined }
  /** None has, and they must not be sent again. */
  | { is: 'refused'; reason: string }
  | { is: 'failed'; reason: string; delayMs?: number | undefined };

export const TAKEN: Outcome = { is: 'taken' };

/** Where an exporter's events go. It is given one parcel at a time. */
export interface Sink {
  /** For the log and the status, so without secrets. */
  readonly target: string;
  /** How long a few events may wait for more. */
  readonly delayMs: number;
  readonly longestBackoffMs: number;
  /** Its gaps then travel apart from events, since a receiver does not say which records it rejected. */
  readonly mayRefuse: boolean;
  /** Only a sink that can read back what it took has this. It resolves to the last event's cursor. Throws UserError. */
  recover?(): Promise<Cursor | undefined>;
  /** Takes entries of StreamEventsResponse.events. The result is valid until the next call. Throws if one is malformed. */
  encode(entries: Buffer): Parcel[];
  /** To throw is to have failed. */
  send(parcel: Parcel): Promise<Outcome>;
  /** Makes what it has taken outlast a power cut. */
  sync?(): Promise<void>;
  close(): void;
}
