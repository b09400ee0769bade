// The bytes of a segment file. docs/journal-format.md specifies them.
import { createHash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { UserError } from '../common/errors.js';

export const VERSION = 2;
export const PREAMBLE = Buffer.from(`cgwatch-journal ${VERSION}\n`);
export const MAGIC = Buffer.from([0xc9, 0x43, 0x47, 0x46]);
export const HEADER_SIZE = 108;
/** Of a frame's body, before and after it is inflated, and with its events whole. */
export const LARGEST_BODY = 4 * 2 ** 20;
export const NO_HASH = Buffer.alloc(32);

export enum Kind {
  Open = 1,
  Key = 2,
  Events = 3,
  Checkpoint = 4,
  Drop = 5,
  Close = 6,
}

const AT = {
  kind: 4,
  flags: 5,
  run: 6,
  length: 12,
  salt: 16,
  index: 24,
  base: 32,
  last: 40,
  oldestMs: 48,
  newestMs: 56,
  count: 64,
  previous: 68,
  bodyCrc: 100,
  headerCrc: 104,
};
const WIDE = ['index', 'base', 'last', 'oldestMs', 'newestMs'] as const;
const ENCRYPTED = 1;

/** Events that follow each other in one run. */
export interface Span {
  /** The sequence numbers before the first and of the last. */
  base: number;
  last: number;
  /** The range of their times. Both are 0 without events. */
  oldestMs: number;
  newestMs: number;
  count: number;
}

export const emptySpan = (at = 0): Span => ({ base: at, last: at, oldestMs: 0, newestMs: 0, count: 0 });

/** Both, with whatever is missing between them. */
export function joinSpans(first: Span, second: Span): Span {
  return {
    base: first.base,
    last: second.last,
    oldestMs: first.count > 0 ? Math.min(first.oldestMs, second.oldestMs) : second.oldestMs,
    newestMs: Math.max(first.newestMs, second.newestMs),
    count: first.count + second.count,
  };
}

export interface Header {
  kind: Kind;
  isEncrypted: boolean;
  run: string;
  /** Of the body. */
  length: number;
  /** Random, and the same throughout a segment. Workloads cannot know it, so no text of theirs can pass for a frame. */
  salt: string;
  /** How many frames the journal has had before this one. */
  index: number;
  span: Span;
  /** The hash of the frame before. */
  previous: Buffer;
}

export interface Frame extends Header {
  offset: number;
  /** The header and the body. */
  bytes: Buffer;
}

export const bodyOf = ({ bytes }: Frame): Buffer => bytes.subarray(HEADER_SIZE);
export const hashOf = (frame: Buffer): Buffer => createHash('sha256').update(frame).digest();
/** What encryption authenticates: a header without its checksums. */
export const factsOf = (frame: Buffer): Buffer => frame.subarray(0, AT.bodyCrc);

/** `makeBody` gets the header's facts, and must return `header.length` bytes. */
export function encodeFrame(header: Header, makeBody: (facts: Buffer) => Buffer): Buffer {
  const frame = Buffer.alloc(HEADER_SIZE + header.length);
  const numbers = { ...header.span, index: header.index };
  MAGIC.copy(frame);
  frame[AT.kind] = header.kind;
  frame[AT.flags] = header.isEncrypted ? ENCRYPTED : 0;
  frame.write(header.run, AT.run, 'hex');
  frame.writeUInt32LE(header.length, AT.length);
  frame.write(header.salt, AT.salt, 'hex');
  for (const name of WIDE) frame.writeBigUInt64LE(BigInt(numbers[name]), AT[name]);
  frame.writeUInt32LE(numbers.count, AT.count);
  header.previous.copy(frame, AT.previous);
  makeBody(factsOf(frame)).copy(frame, HEADER_SIZE);
  frame.writeUInt32LE(crc32(frame.subarray(HEADER_SIZE)), AT.bodyCrc);
  frame.writeUInt32LE(crc32(frame.subarray(0, AT.headerCrc)), AT.headerCrc);
  return frame;
}

/** Undefined unless the bytes start with a whole, sound header. */
export function parseHeader(bytes: Buffer): Header | undefined {
  if (bytes.length < HEADER_SIZE || MAGIC.compare(bytes, 0, MAGIC.length) !== 0) return undefined;
  if (crc32(bytes.subarray(0, AT.headerCrc)) !== bytes.readUInt32LE(AT.headerCrc)) return undefined;
  const numbers = WIDE.map((name) => bytes.readUInt32LE(AT[name]) + 2 ** 32 * bytes.readUInt32LE(AT[name] + 4));
  const [index = 0, base = 0, last = 0, oldestMs = 0, newestMs = 0] = numbers;
  const span = { base, last, oldestMs, newestMs, count: bytes.readUInt32LE(AT.count) };
  const length = bytes.readUInt32LE(AT.length);
  if (length > LARGEST_BODY || !Number.isSafeInteger(index + 1) || !isSpan(span)) return undefined;
  return {
    kind: bytes[AT.kind] as Kind,
    isEncrypted: bytes[AT.flags] === ENCRYPTED,
    run: bytes.toString('hex', AT.run, AT.length),
    length,
    salt: bytes.toString('hex', AT.salt, AT.index),
    index,
    span,
    previous: bytes.subarray(AT.previous, AT.bodyCrc),
  };
}

export function hasSoundBody(frame: Buffer): boolean {
  return crc32(frame.subarray(HEADER_SIZE)) === frame.readUInt32LE(AT.bodyCrc);
}

/** A cursor has 15 digits at most, and a time must be before the year 10000. */
export const LIMITS = { sequence: 1e15, timeMs: 253_402_300_800_000 };

export const isBelow = (value: unknown, limit: number): value is number =>
  Number.isInteger(value) && (value as number) >= 0 && (value as number) < limit;

export function isSpan({ base, last, oldestMs, newestMs, count }: Partial<Span>): boolean {
  return (
    isBelow(last, LIMITS.sequence) &&
    isBelow(base, last + 1) &&
    isBelow(count, last - base + 1) &&
    isBelow(newestMs, LIMITS.timeMs) &&
    isBelow(oldestMs, newestMs + 1)
  );
}

export class NewerFormat extends UserError {}

/** 0 if the file does not start like a segment. Throws NewerFormat if it starts like that of a later release. */
export function versionOf(start: Buffer, path: string): number {
  const [, version = 0] = /^cgwatch-journal (\d{1,9})\n/.exec(start.toString('latin1', 0, 32)) ?? [];
  if (Number(version) > VERSION)
    throw new NewerFormat(
      `${path} has journal format version ${version}, and this release reads up to ${VERSION}; use a newer cgwatch`,
    );
  return version === String(Number(version)) ? Number(version) : 0;
}

export const segmentName = (number: number): string => `${String(number).padStart(12, '0')}.cgj`;

export function segmentNumber(name: string): number | undefined {
  return /^\d{12}\.cgj$/.test(name) ? Number.parseInt(name, 10) : undefined;
}
