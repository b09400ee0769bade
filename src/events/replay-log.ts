import type { Workload } from '../workloads/cgroups/cgroup.js';
import type { EventEncoder } from './encoder.js';
import { EntryReader, type Traits } from './entry-reader.js';
import type { Endpoints, EventKind, Occurrence, Payload } from './event.js';
import { KINDS_WITH_ENDS } from './kinds.js';
import { ProtoWriter } from './proto-writer.js';

const LARGEST_SEGMENT = 256 * 1024;
const LEAST_SEGMENTS = 8;
/** Lets the event that fills a segment fit without the buffer growing, unless it is unusually large. */
const SLACK = 4096;

/** A run of encoded events, with what filters look at beside it, by the event's index. */
export class Segment {
  /** The sequence number before the first event. */
  base = 0;
  count = 0;
  /** Batches on their way to clients that are slices of it. While there are any, it is not reused. */
  loans = 0;
  readonly writer: ProtoWriter;
  readonly ends: number[] = [];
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

  /** The bytes of the events from `first` up to, not including, `end`. */
  slice(first: number, end: number): Buffer {
    return this.writer.buffer.subarray(this.ends[first - 1] ?? 0, this.ends[end - 1]);
  }

  /** Adds the event that a reader is at. */
  adopt(entry: EntryReader): void {
    this.writer.bytes(entry.bytes.subarray(entry.start, entry.end));
    const index = this.count++;
    this.ends[index] = this.writer.size;
    this.sequences[index] = entry.sequence;
    this.times[index] = entry.timeMs;
    this.describe(index, entry.traits());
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

function firstWhere(count: number, test: (index: number) => boolean): number {
  let [low, high] = [0, count];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (test(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The latest events, encoded. All clients read this one log at their own pace, and it never waits for any of them. */
export class ReplayLog {
  /** The sequence number of the newest event. */
  head = 0;
  private readonly segments: Segment[] = [];
  private tail: Segment;
  private readonly segmentSize: number;
  private readonly mostSegments: number;

  constructor(
    size: number,
    private readonly encoder: EventEncoder,
  ) {
    this.segmentSize = Math.min(LARGEST_SEGMENT, Math.floor(size / LEAST_SEGMENTS));
    this.mostSegments = Math.floor(size / this.segmentSize);
    this.tail = this.nextSegment();
  }

  /** The sequence number before the oldest event kept. */
  get base(): number {
    return this.segments[0]?.base ?? 0;
  }

  get bytes(): number {
    return this.segments.reduce((total, { writer }) => total + writer.size, 0);
  }

  /** A gap's `weight` is the number of events it stands for. */
  append(occurrence: Occurrence, payload: Payload, weight = 1): void {
    if (this.tail.writer.size >= this.segmentSize) this.tail = this.nextSegment();
    const { tail } = this;
    const { process } = occurrence;
    const sequence = this.head + weight;
    // Drops whatever an event that failed to encode has left.
    tail.writer.size = tail.count === 0 ? 0 : (tail.ends[tail.count - 1] ?? 0);
    const timeMs = this.encoder.event(tail.writer, sequence, occurrence, payload);
    const index = tail.count++;
    tail.ends[index] = tail.writer.size;
    tail.sequences[index] = sequence;
    tail.times[index] = timeMs;
    tail.kinds[index] = payload.case;
    tail.workloads[index] = occurrence.cgroup?.workload;
    tail.executables[index] = process?.executable;
    tail.uids[index] = process ? process.uid : -1;
    tail.marks[index] = process?.marks ?? 0;
    tail.endpoints[index] = KINDS_WITH_ENDS.has(payload.case) ? (payload.value as Partial<Endpoints>) : undefined;
    this.head = sequence;
  }

  /** Fills an empty log with encoded events. `base` is the sequence number before the first. Throws if malformed. */
  restore(base: number, events: Buffer): void {
    this.head = this.tail.base = base;
    for (const entry = new EntryReader().open(events); entry.next(); this.head = entry.sequence) {
      if (entry.sequence <= this.head) throw new Error(`event ${entry.sequence} cannot follow event ${this.head}`);
      if (this.tail.writer.size >= this.segmentSize) this.tail = this.nextSegment();
      this.tail.adopt(entry);
    }
  }

  /** The segment with the first event after a sequence number from `base` to below `head`. */
  segmentAfter(sequence: number): Segment {
    const next = firstWhere(this.segments.length, (index) => (this.segments[index]?.base ?? 0) > sequence);
    return this.segments[next - 1] ?? this.tail;
  }

  private nextSegment(): Segment {
    const oldest = this.segments.length >= this.mostSegments ? this.segments.shift() : undefined;
    const segment = oldest?.loans === 0 ? oldest : new Segment(this.segmentSize + SLACK);
    segment.base = this.head;
    segment.count = 0;
    segment.writer.size = 0;
    this.segments.push(segment);
    return segment;
  }
}
