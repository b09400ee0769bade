import { Expander } from '../api/expander.js';
import { WireReader } from '../api/wire-reader.js';
import { decodeEvents } from '../client/batch.js';
import type { TimeRange } from '../client/time-range.js';
import { UsageError } from '../common/errors.js';
import { optionalFlag } from '../common/flags.js';
import { printable } from '../common/text.js';
import { moment } from '../common/times.js';
import { EventJson } from '../events/json.js';
import { type Columns, eventHeading, eventLine } from './event-table.js';

/** One moment for both flags, so that the same duration in each is the same time. */
const NOW_MS = Date.now();
const start = (value: string): Date => new Date(moment(value, NOW_MS));
const end = (value: string): Date => new Date(moment(value, NOW_MS, true));

export const TIME_FLAGS = {
  since: optionalFlag('TIME', start, 'Start here: a duration ago such as 2h, or a date and time'),
  until: optionalFlag('TIME', end, 'End here'),
};

/** Throws UsageError. */
export function checkTimes({ since, until }: TimeRange, warn: (message: string) => void): void {
  if (since && until && until < since)
    throw new UsageError(`--until (${until.toISOString()}) is before --since (${since.toISOString()})`);
  if (since && since.getTime() > NOW_MS) warn(`--since is in the future: ${since.toISOString()}`);
}

type Format = (response: Buffer) => string | Buffer;

function jsonFormat(): Format {
  const json = new EventJson(64 * 1024);
  return (response) => json.lines(response);
}

function textFormat(columns: Columns): Format {
  let heading = [eventHeading(columns)];
  return (response) => {
    const lines = [...heading, ...decodeEvents(response).map((event) => eventLine(event, columns))];
    heading = [];
    return lines.map((line) => `${printable(line)}\n`).join('');
  };
}

/**
 * Turns encoded responses into lines. A result is valid until the next call. A journal that was tampered with can hold
 * malformed events, and those cost only themselves.
 */
export function eventFormat(output: 'text' | 'json', columns: Columns, onMalformed: (message: string) => void): Format {
  const format = output === 'json' ? jsonFormat() : textFormat(columns);
  const oneByOne = (response: Buffer): string => {
    let [lines, malformed] = ['', 0];
    for (const reader = new WireReader(response); reader.position < response.length; ) {
      const start = reader.position;
      reader.skip(reader.varint());
      try {
        lines += format(response.subarray(start, reader.position));
      } catch {
        malformed++;
      }
    }
    onMalformed(`${malformed} events are malformed, and are left out`);
    return lines;
  };
  return (response) => {
    try {
      return format(response);
    } catch {
      return oneByOne(new Expander(0).add(response).written);
    }
  };
}
