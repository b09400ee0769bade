// Durations and moments, as people type them and as other tools print them.
import { UsageError } from './errors.js';

const UNITS: [name: RegExp, ms: number][] = [
  [/^(ms|msecs?|milliseconds?)$/i, 1],
  [/^(s|secs?|seconds?)$/i, 1000],
  // systemd takes a capital M for months.
  [/^(m|[Mm]ins?|[Mm]inutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/i, 3_600_000],
  [/^(d|days?)$/i, 86_400_000],
  [/^(w|weeks?)$/i, 604_800_000],
];
const TERM = /(\d+(?:\.\d+)?) ?([a-z]+) ?/gi;
const DAY = /^(?:(\d{4})[-/](\d\d?)[-/](\d\d?)|(today|yesterday))(?:[T_ ]|$)/i;
const CLOCK = /^(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?(am|pm)? ?(.*)$/i;
const ZONE = /^(?:(?:Z|UTC|GMT)|(?:UTC|GMT)?([+-])([01]\d)(?::?([0-5]\d))?(?: [A-Z]{3,5})?)$/i;
const EXPECTED =
  'expected a duration ago such as 10m or 2d, or a time such as "2026-03-01 14:00" or 2026-03-01T13:00:00Z';

function durationOf(value: string): number | undefined {
  if (value === '0') return 0;
  if (value === '' || value.length > 100 || value.replace(TERM, '') !== '') return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of value.matchAll(TERM))
    total += Number(amount) * (UNITS.find(([name]) => name.test(unit))?.[1] ?? Number.NaN);
  return Number.isNaN(total) ? undefined : total;
}

/** Milliseconds, from text such as "90m", "7d" or "2 weeks". */
export function longDuration(value: string): number {
  const ms = durationOf(value);
  if (ms === undefined) throw new UsageError('expected a duration such as 30s, 12h or 7d');
  return ms;
}

function dateOf(value: string, nowMs: number, isEnd: boolean): number {
  const [day = '', ...parts] = DAY.exec(value) ?? [];
  const rest = value.slice(day.length);
  const clock = CLOCK.exec(rest === '' && day !== '' ? (isEnd ? '23:59:59.999' : '0:00') : rest);
  if (!clock) throw new UsageError(EXPECTED);
  const [, hour, minute, second = '0', fraction = '', half, zoneName = ''] = clock;
  const zone = ZONE.exec(zoneName);
  if (zoneName !== '' && !zone) throw new UsageError('expected a time zone as Z, UTC or an offset such as +02:00');
  const [, sign, zoneHours = 0, zoneMinutes = 0] = zone ?? [];
  const offsetMs = (sign === '-' ? -60_000 : 60_000) * (60 * Number(zoneHours) + Number(zoneMinutes));

  // Its UTC fields are the calendar's in that zone.
  const date = new Date(nowMs + (zone ? offsetMs : -60_000 * new Date(nowMs).getTimezoneOffset()));
  const [year = 0, month = 0, dayOfMonth = 0] = parts.map(Number);
  if (parts[0]) date.setUTCFullYear(year, month - 1, dayOfMonth);
  else if (/^y/i.test(day)) date.setUTCDate(date.getUTCDate() - 1);
  const isDay = !parts[0] || (date.getUTCMonth() === month - 1 && date.getUTCDate() === dayOfMonth && year >= 1970);
  const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
  if (!isDay || Number(hour) > (half ? 12 : 23) || Number(minute) > 59 || Number(second) > 59)
    throw new UsageError('there is no such date or time');
  const calendar = [date.getUTCFullYear(), date.getUTCMonth(), date.getUTCDate()] as const;
  const time = [hours, Number(minute), Number(second), Number(fraction.padEnd(3, '0').slice(0, 3))] as const;
  return zone ? Date.UTC(...calendar, ...time) - offsetMs : new Date(...calendar, ...time).getTime();
}

/**
 * Milliseconds since 1970. A time with no zone is local, and one with no date is today's. A date alone is its day's
 * start, or with `isEnd` its end. Throws UsageError.
 */
export function moment(typed: string, nowMs = Date.now(), isEnd = false): number {
  const value = typed.trim().replace(/\s+/g, ' ');
  if (/^now$/i.test(value)) return nowMs;
  const [, ahead] = /^\+(.+)/.exec(value) ?? [];
  const distance = durationOf(ahead ?? value.replace(/^(now ?)?- ?| ago$/gi, ''));
  const [, seconds] = /^(?:@|(?=\d{10}(?!\d)))(\d{1,11}(?:\.\d+)?)$/.exec(value) ?? [];
  const ms =
    distance !== undefined
      ? nowMs + (ahead ? distance : -distance)
      : seconds !== undefined
        ? Math.round(1e6 * Number(seconds)) / 1000
        : dateOf(value, nowMs, isEnd);
  if (ms >= Date.UTC(10_000, 0)) throw new UsageError('that is too far ahead');
  return Math.max(0, Math.floor(ms));
}
