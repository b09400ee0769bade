import { ProtoWriter } from '../api/proto-writer.js';
import type { EntryReader, Traits } from './entry-reader.js';

/** In place of an offset, for an event that shares no such part. */
export const NO_PART = -1;
/** About what the heap holds for each event, and for each `Facts`. */
const INDEX_SIZE = { event: 48, facts: 96 };

/** What is known of an event without reading it. Events in a row that are alike have the same object. */
export interface Facts extends Traits {
  /** The offsets of its shared parts, and their sizes. */
  processPart: number;
  workloadPart: number;
  processSize: number;
  workloadSize: number;
}

export function firstWhere(count: number, test: (index: number) => boolean): number {
  let low = 0;
  let high = count;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/**
 * A run of events in the compact form, with what filters look at beside it, by the event's index. A shared part stands
 * before the segment's first event that has it.
 */
export class Segment {
  /** The sequence number before the first event. */
  base = 0;
  count = 0;
  /** Batches on their way to clients that are slices of it. While there are any, it is not reused. */
  loans = 0;
  readonly writer: ProtoWriter;
  readonly ends: number[] = [];
  /** Where each would end if all were whole, or a little beyond. */
  readonly wholeEnds: number[] = [];
  readonly sequences: number[] = [];
  /** Whole milliseconds since 1970. */
  readonly times: number[] = [];
  readonly facts: Facts[] = [];
  private indexSize = 0;

  constructor(capacity: number) {
    this.writer = new ProtoWriter(capacity);
  }

  /** Its bytes, and what it keeps beside them. */
  get size(): number {
    return this.writer.size + this.indexSize;
  }

  /** Empties it, for the events after a sequence number. */
  restart(base: number): void {
    this.base = base;
    this.count = this.indexSize = this.writer.size = 0;
  }

  /** Where an event's bytes begin, with the parts that it is the first to have. */
  startOf(index: number): number {
    return index === 0 ? 0 : (this.ends[index - 1] ?? 0);
  }

  /** The bytes of the events from `first` up to, not including, `end`. They may lack `partsBefore`. */
  slice(first: number, end: number): Buffer {
    return this.writer.buffer.subarray(this.startOf(first), this.ends[end - 1]);
  }

  wholeSize(first: number, end: number): number {
    return (this.wholeEnds[end - 1] ?? 0) - (first === 0 ? 0 : (this.wholeEnds[first - 1] ?? 0));
  }

  /** Where to end a run from `first`, of at least one event, so that it is no larger when whole. */
  endWithin(first: number, wholeSize: number): number {
    if (this.wholeSize(first, this.count) <= wholeSize) return this.count;
    return (
      first + 1 + firstWhere(this.count - first - 1, (more) => this.wholeSize(first, first + more + 2) > wholeSize)
    );
  }

  /** The parts that these events share and that stand before an offset. Those in `known` are left out, and the rest added to it. */
  partsBefore(offset: number, first: number, end: number, known: Set<number>): Buffer[] {
    const parts: Buffer[] = [];
    if (offset === 0) return parts;
    const take = (start: number, size: number): void => {
      if (start === NO_PART || start >= offset || known.has(start)) return;
      known.add(start);
      parts.push(this.writer.buffer.subarray(start, start + size));
    };
    for (let index = first; index < end; index++) {
      const facts = this.facts[index];
      if (!facts || (index > first && facts === this.facts[index - 1])) continue;
      take(facts.processPart, facts.processSize);
      take(facts.workloadPart, facts.workloadSize);
    }
    return parts;
  }

  /** These events with all that they share. */
  pieces(first: number, end: number): Buffer[] {
    const pieces = this.partsBefore(this.startOf(first), first, end, new Set());
    pieces.push(this.slice(first, end));
    return pieces;
  }

  /** Counts in the event that was just written. */
  add(sequence: number, timeMs: number, facts: Facts): void {
    const index = this.count++;
    const { size } = this.writer;
    const wholeStart = index === 0 ? 0 : (this.wholeEnds[index - 1] ?? 0);
    const isAlike = index > 0 && this.facts[index - 1] === facts;
    this.indexSize += INDEX_SIZE.event + (isAlike ? 0 : INDEX_SIZE.facts);
    this.wholeEnds[index] = wholeStart + size - this.startOf(index) + facts.processSize + facts.workloadSize;
    this.ends[index] = size;
    this.sequences[index] = sequence;
    this.times[index] = timeMs;
    this.facts[index] = facts;
  }

  /** Adds the whole event that a reader is at. */
  adopt(entry: EntryReader): void {
    const facts = { ...entry.traits(), processPart: NO_PART, workloadPart: NO_PART, processSize: 0, workloadSize: 0 };
    this.writer.bytes(entry.bytes.subarray(entry.start, entry.end));
    this.add(entry.sequence, entry.timeMs, facts);
  }

  /** The index of the first event after a sequence number. */
  indexAfter(sequence: number): number {
    return firstWhere(this.count, (index) => (this.sequences[index] ?? 0) > sequence);
  }
}
