import { type CounterSets, DeviceField, type Field, isAbsent, type Members, type Sample } from './fields.js';

/** Adds a file's figures to a sample, leaving those it already has. What cannot be understood stays absent. */
export type Parser = (content: Buffer, size: number, sample: Sample) => void;

const NEWLINE = 10;
const SPACE = 32;
const ZERO = 48;
const EQUALS = 61;
const LETTER_S = 115;

function fill(sample: Sample, field: Field, value: number): void {
  if (isAbsent(sample.values, field)) sample.values[field] = value;
}

/** The whole number that starts at `start` and ends at white space. "max" is infinite; anything else is NaN. */
function numberAt(content: Buffer, start: number, size: number): number {
  let value = 0;
  let position = start;
  for (; position < size; position++) {
    const digit = (content[position] ?? 0) - ZERO;
    if (digit < 0 || digit > 9) break;
    value = value * 10 + digit;
  }
  if (position > start) {
    return position === size || content[position] === NEWLINE || content[position] === SPACE ? value : Number.NaN;
  }
  return size - start >= 3 && content.toString('latin1', start, start + 3) === 'max'
    ? Number.POSITIVE_INFINITY
    : Number.NaN;
}

function find(content: Buffer, byte: number, start: number, size: number): number {
  let position = start;
  while (position < size && content[position] !== byte) position++;
  return position;
}

/** A file that holds one number. */
export function single(field: Field, convert: (value: number) => number = (value) => value): Parser {
  return (content, size, sample) => fill(sample, field, convert(numberAt(content, 0, size)));
}

/** A file that holds two numbers on a line. */
export function pair(first: Field, second: Field): Parser {
  return (content, size, sample) => {
    fill(sample, first, numberAt(content, 0, size));
    fill(sample, second, numberAt(content, find(content, SPACE, 0, size) + 1, size));
  };
}

const LONGEST_KEY = 63;

interface Key {
  bytes: Buffer;
  field: Field;
  divisor: number;
  /** Of the same length. */
  next: Key | undefined;
}

/** A file of "key number" lines. Each wanted key has a field and what to divide the number by. */
export function keyed(keys: Record<string, Field | [Field, number]>): Parser {
  // memory.stat has dozens of lines and is read for every cgroup, so keys are compared in place, by length first.
  const byLength: (Key | undefined)[] = new Array(LONGEST_KEY + 1).fill(undefined);
  for (const [key, target] of Object.entries(keys)) {
    const [field, divisor] = Array.isArray(target) ? target : [target, 1];
    byLength[key.length] = { bytes: Buffer.from(key), field, divisor, next: byLength[key.length] };
  }
  return (content, size, sample) => parseKeyed(byLength, content, size, sample);
}

function parseKeyed(byLength: (Key | undefined)[], content: Buffer, size: number, sample: Sample): void {
  for (let start = 0; start < size; ) {
    let end = start;
    while (end < size && content[end] !== SPACE && content[end] !== NEWLINE) end++;
    const isKey = end < size && end - start <= LONGEST_KEY && content[end] === SPACE;
    for (let key = isKey ? byLength[end - start] : undefined; key; key = key.next) {
      const { bytes } = key;
      let index = end - start - 1;
      while (index >= 0 && bytes[index] === content[start + index]) index--;
      if (index < 0) fill(sample, key.field, numberAt(content, end + 1, size) / key.divisor);
    }
    start = find(content, NEWLINE, end, size) + 1;
  }
}

/** A pressure file, whose "some" and "full" lines each end in a total of microseconds. */
export function pressure(some: Field, full: Field): Parser {
  return (content, size, sample) => {
    for (let start = 0; start < size; ) {
      const end = find(content, NEWLINE, start, size);
      let total = end;
      while (total > start && content[total - 1] !== EQUALS) total--;
      if (total > start) fill(sample, content[start] === LETTER_S ? some : full, numberAt(content, total, end) / 1e6);
      start = end + 1;
    }
  };
}

function setDeviceCounter(sample: Sample, device: string, field: DeviceField, value: number): void {
  sample.devices ??= new Map();
  const counters = sample.devices.get(device) ?? [];
  sample.devices.set(device, counters);
  counters[field] ??= value;
}

const IO_STAT_KEYS: ReadonlyMap<string, [DeviceField, number]> = new Map([
  ['rbytes', [DeviceField.ReadBytes, 1]],
  ['wbytes', [DeviceField.WrittenBytes, 1]],
  ['rios', [DeviceField.Reads, 1]],
  ['wios', [DeviceField.Writes, 1]],
  ['cost.usage', [DeviceField.CostUsage, 1e6]],
  ['cost.wait', [DeviceField.CostWait, 1e6]],
  ['cost.indebt', [DeviceField.CostDebt, 1e6]],
  ['cost.indelay', [DeviceField.CostDelay, 1e6]],
]);

/** v2's io.stat. Some kernels omit the newline after an idle device, so values belong to the last device named. */
export const ioStat: Parser = (content, size, sample) => {
  for (const line of content.toString('latin1', 0, size).split('\n')) {
    let device: string | undefined;
    for (const word of line.split(' ')) {
      const [key = '', value] = word.split('=');
      if (value === undefined && word !== '') device = /^\d+:\d+$/.test(word) ? word : undefined;
      const target = IO_STAT_KEYS.get(key);
      if (device && target && /^\d+$/.test(value ?? ''))
        setDeviceCounter(sample, device, target[0], Number(value) / target[1]);
    }
  }
};

/** A v1 blkio file of "major:minor Operation number" lines. */
export function blkio(read: DeviceField, write: DeviceField): Parser {
  return (content, size, sample) => {
    if (size <= 'Total 0\n'.length) return;
    for (const [, device = '', operation, value] of content
      .toString('latin1', 0, size)
      .matchAll(/^(\d+:\d+) (Read|Write) (\d+)$/gm)) {
      setDeviceCounter(sample, device, operation === 'Read' ? read : write, Number(value));
    }
  };
}

/** cgroup.procs. A process in a PID namespace that the agent cannot see is listed as 0. */
export function parseProcesses(content: Buffer, size: number): Members {
  let count = 0;
  let first = 0;
  for (let start = 0; start < size; start = find(content, NEWLINE, start, size) + 1) {
    count++;
    first ||= numberAt(content, start, size) || 0;
  }
  return { count, first };
}

/** The first few visible PIDs in cgroup.procs. */
export function parsePids(content: Buffer, size: number, most: number): number[] {
  const pids: number[] = [];
  for (let start = 0; start < size && pids.length < most; start = find(content, NEWLINE, start, size) + 1) {
    const pid = numberAt(content, start, size);
    if (pid > 0) pids.push(pid);
  }
  return pids;
}

/** cAdvisor leaves out every name that starts with "lo", which also hides real interfaces such as "lowpan0". */
const IGNORED_INTERFACES = /^(lo$|veth|docker|nerdctl)/i;
/** The columns of /proc/net/dev, in the order of InterfaceField. */
const INTERFACE_COLUMNS = [0, 1, 2, 3, 8, 9, 10, 11];

export function parseInterfaces(text: string): CounterSets {
  const interfaces: CounterSets = new Map();
  for (const [, name = '', numbers = ''] of text.matchAll(/^ *([^ :\n]+):([\d ]+)$/gm)) {
    const columns = numbers.trim().split(/ +/);
    if (IGNORED_INTERFACES.test(name) || columns.length < 12) continue;
    interfaces.set(
      name,
      INTERFACE_COLUMNS.map((column) => Number(columns[column])),
    );
  }
  return interfaces;
}
