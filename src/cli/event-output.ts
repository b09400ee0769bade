import { decodeEvents } from '../client/batch.js';
import type { TimeRange } from '../client/time-range.js';
import { UsageError } from '../common/errors.js';
import { optionalFlag } from '../common/flags.js';
import { printable } from '../common/text.js';
import { moment } from '../common/times.js';
import { EventJson } from './event-json.js';
import { type Columns, eventHeading, eventLine } from './event-text.js';

/** One moment for both flags, so that the same duration in each is the same time. */
const NOW_MS = Date.now();
const date = (value: string): Date => new Date(moment(value, NOW_MS));

export const TIME_FLAGS = {
  since: optionalFlag('TIME', date, 'Start here: a duration ago such as 2h, or a date and time'),
  until: optionalFlag('TIME', date, 'End here'),
};

/** Throws UsageError. */
export function checkTimes({ since, until }: TimeRange, warn: (message: string) => void): void {
  if (since && until && until < since)
    throw new UsageError(`--until (${until.toISOString()}) is before --since (${since.toISOString()})`);
  if (since && since.getTime() > NOW_MS) warn(`--since is in the future: ${since.toISOString()}`);
}

/** Turns encoded responses into lines. A result is valid until the next call. */
export function eventFormat(output: 'text' | 'json', columns: Columns): (response: Buffer) => string | Buffer {
  if (output === 'json') {
    const json = new EventJson(64 * 1024);
    return (response) => json.lines(response);
  }
  const heading = [eventHeading(columns)];
  return (response) =>
    [...heading.splice(0), ...decodeEvents(response).map((event) => eventLine(event, columns))]
      .map((line) => `${printable(line)}\n`)
      .join('');
}
