// The JSON in the frames that open and close a segment, and that drop old ones.
import { bodyOf, type Frame, isBelow, isSpan, Kind, LIMITS, type Span } from './format.js';

/** What a segment held when the next was opened. These are the journal's index, and the chain covers them. */
export interface Summary extends Span {
  segment: number;
  run: string;
  size: number;
  /** When it was last written. */
  endMs: number;
  /** Of the whole file, if a crash or a failed write ended it. */
  sha256?: string | undefined;
}

export interface Opening {
  /** That of the file's first line, which no hash covers. Absent in version 1. */
  version?: number;
  /** Random, and the same in every segment of a journal. */
  journal: string;
  node: string;
  segment: number;
  timeMs: number;
  /** The sequence number before its first event. */
  base: number;
  /** Retention has dropped the segments before this one. */
  first: number;
  /** The latest runs before this segment's, oldest first. */
  runs: string[];
  signed: boolean;
  encrypted: boolean;
  previous?: Summary | undefined;
}

export const MOST_RUNS = 32;
const LARGEST_RECORD = 16_384;
const LONGEST_NODE = 1024;
const SEGMENT_LIMIT = 1e12;

const isHex = (value: unknown, digits: number): boolean =>
  typeof value === 'string' && value.length === digits && /^[0-9a-f]*$/.test(value);

function jsonOf<Fields>(frame: Frame, kind: Kind): Partial<Fields> {
  try {
    return (frame.kind === kind && frame.length <= LARGEST_RECORD && JSON.parse(bodyOf(frame).toString())) || {};
  } catch {
    return {};
  }
}

function isSummary(summary: Partial<Summary> | null): boolean {
  const { segment, run, size, endMs, sha256 } = summary ?? {};
  return (
    isSpan(summary ?? {}) &&
    isBelow(segment, SEGMENT_LIMIT) &&
    isHex(run, 12) &&
    isBelow(size, Number.MAX_SAFE_INTEGER) &&
    isBelow(endMs, LIMITS.timeMs) &&
    (sha256 === undefined || isHex(sha256, 64))
  );
}

/** Undefined unless the frame is a sound one of that kind. */
export function parseOpening(frame: Frame): Opening | undefined {
  const opening = jsonOf<Opening>(frame, Kind.Open);
  const { journal, node, segment, timeMs, base, first, runs, signed, encrypted, previous } = opening;
  const isSound =
    isHex(journal, 16) &&
    typeof node === 'string' &&
    node.length <= LONGEST_NODE &&
    isBelow(segment, SEGMENT_LIMIT) &&
    isBelow(first, segment + 1) &&
    isBelow(timeMs, LIMITS.timeMs) &&
    isBelow(base, LIMITS.sequence) &&
    Array.isArray(runs) &&
    runs.length <= MOST_RUNS &&
    runs.every((run) => isHex(run, 12)) &&
    typeof signed === 'boolean' &&
    typeof encrypted === 'boolean' &&
    (previous === undefined || isSummary(previous));
  return isSound ? (opening as Opening) : undefined;
}

/** The oldest segment that a drop frame keeps. */
export function parseDrop(frame: Frame): number | undefined {
  const { first } = jsonOf<{ first: number }>(frame, Kind.Drop);
  return isBelow(first, SEGMENT_LIMIT) ? first : undefined;
}

/** Whether a frame closes its segment because the agent stopped, and not for another segment to follow. */
export function isStop(frame: Frame): boolean {
  return frame.kind === Kind.Close && jsonOf<{ goesOn: boolean }>(frame, Kind.Close).goesOn !== true;
}

/** A node's name as an opening can hold it. */
export const storedName = (node: string): string => node.slice(0, LONGEST_NODE);
