import type { EventEncoder } from './encoder.js';
import { EntryReader } from './entry-reader.js';
import type { Occurrence, Payload } from './event.js';
import { firstWhere, Segment } from './segment.js';
import { WholeBatches } from './whole-batches.js';

const LARGEST_SEGMENT = 256 * 1024;
const LEAST_SEGMENTS = 8;
/** Lets the event that fills a segment fit without the buffer growing, unless it is unusually large. */
const SLACK = 4096;

/** The latest events, encoded. All clients read this one log at their own pace, and it never waits for any of them. */
export class ReplayLog {
  /** The sequence number of the newest event. */
  head = 0;
  readonly whole = new WholeBatches();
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
    const sequence = this.head + weight;
    this.encoder.append(this.withRoom(), sequence, occurrence, payload);
    this.head = sequence;
  }

  /** Fills an empty log with whole events. `base` is the sequence number before the first. Throws if malformed. */
  restore(base: number, events: Buffer): void {
    this.head = this.tail.base = base;
    for (const entry = new EntryReader().open(events); entry.next(); this.head = entry.sequence) {
      if (entry.sequence <= this.head) throw new Error(`event ${entry.sequence} cannot follow event ${this.head}`);
      this.withRoom().adopt(entry);
    }
  }

  /** The segment with the first event after a sequence number from `base` to below `head`. */
  segmentAfter(sequence: number): Segment {
    const next = firstWhere(this.segments.length, (index) => (this.segments[index]?.base ?? 0) > sequence);
    return this.segments[next - 1] ?? this.tail;
  }

  private withRoom(): Segment {
    if (this.tail.size >= this.segmentSize) this.tail = this.nextSegment();
    return this.tail;
  }

  private nextSegment(): Segment {
    const oldest = this.segments.length >= this.mostSegments ? this.segments.shift() : undefined;
    const segment = oldest?.loans === 0 ? oldest : new Segment(this.segmentSize + SLACK);
    segment.restart(this.head);
    this.segments.push(segment);
    return segment;
  }
}
