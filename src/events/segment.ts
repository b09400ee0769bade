import { ProtoWriter } from '../api/proto-writer.js';
import { WireReader } from '../api/wire-reader.js';
import type { Workload } from '../workloads/cgroups/cgroup.js';
import type { EntryReader, Traits } from './entry-reader.js';
import type { Endpoints, EventKind } from './event.js';

/** In place of an offset, for an event that shares no such part. */
export const NO_PART = -1;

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
  /** The offsets of its shared parts. */
  readonly processParts: number[] = [];
  readonly workloadParts: number[] = [];
  readonly sequences: number[] = [];
  /** Whole milliseconds since 1970. */
  readonly times: number[] = [];
  readonly kinds: EventKind[] = [];
  readonly workloads: (Workload | undefined)[] = [];
  readonly executables: (string | undefined)[] = [];
  /** -1 without a process. */
  readonly uids: number[] = [];
  readonly marks: number[] = [];
  readonly endpoints: (Partial<Endpoints> | undefined)[] = [];

  constructor(capacity: number) {
    this.writer = new ProtoWriter(capacity);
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
    const reader = new WireReader(this.writer.buffer);
    for (const offsets of [this.processParts, this.workloadParts]) {
      for (let index = first, last = NO_PART; index < end; index++) {
        const start = offsets[index] ?? NO_PART;
        if (start === last || start === NO_PART || start >= offset || known.has(start)) continue;
        last = start;
        known.add(start);
        reader.position = start + 1;
        parts.push(reader.bytes.subarray(start, reader.fieldEnd()));
      }
    }
    return parts;
  }

  /** These events with all that they share. */
  pieces(first: number, end: number): Buffer[] {
    const pieces = this.partsBefore(this.startOf(first), first, end, new Set());
    pieces.push(this.slice(first, end));
    return pieces;
  }

  /** Counts in the event that was just written. `sharedSize` is that of its parts. */
  add(sequence: number, timeMs: number, processPart: number, workloadPart: number, sharedSize: number): number {
    const index = this.count++;
    const { size } = this.writer;
    this.wholeEnds[index] =
      (index === 0 ? 0 : (this.wholeEnds[index - 1] ?? 0)) + size - this.startOf(index) + sharedSize;
    this.ends[index] = size;
    this.processParts[index] = processPart;
    this.workloadParts[index] = workloadPart;
    this.sequences[index] = sequence;
    this.times[index] = timeMs;
    return index;
  }

  /** Adds the whole event that a reader is at. */
  adopt(entry: EntryReader): void {
    this.writer.bytes(entry.bytes.subarray(entry.start, entry.end));
    this.describe(this.add(entry.sequence, entry.timeMs, NO_PART, NO_PART, 0), entry.traits());
  }

  describe(index: number, { kind, workload, executable, uid, marks, endpoints }: Traits): void {
    this.kinds[index] = kind;
    this.workloads[index] = workload;
    this.executables[index] = executable;
    this.uids[index] = uid;
    this.marks[index] = marks;
    this.endpoints[index] = endpoints;
  }

  /** The index of the first event after a sequence number. */
  indexAfter(sequence: number): number {
    return firstWhere(this.count, (index) => (this.sequences[index] ?? 0) > sequence);
  }
}
