import { EventJson } from '../../events/json.js';
import type { Parcel } from '../sink.js';

const NEWLINE = 10;

/** Makes the lines of `cgwatch events --output json`. The result is valid until the next call. */
export function lineEncoder(): (entries: Buffer) => Parcel[] {
  const json = new EventJson(64 * 1024);
  return (entries) => {
    // It remembers pieces of its input, and a batch's bytes are written over.
    const bytes = json.lines(Buffer.from(entries));
    let count = 0;
    for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) count++;
    return [{ bytes, count }];
  };
}

/** The length of the whole lines at the start that fit in `room`. */
export function linesWithin(bytes: Buffer, room: number): number {
  return room > 0 ? bytes.lastIndexOf(NEWLINE, Math.min(room, bytes.length) - 1) + 1 : 0;
}

export function firstLine(bytes: Buffer): number {
  return bytes.indexOf(NEWLINE) + 1;
}
