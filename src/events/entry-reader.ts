import { fromBinary } from '@bufbuild/protobuf';
import { TAGS } from '../api/expander.js';
import { WorkloadSchema } from '../api/generated/cgwatch/v1/cgroups_pb.js';
import { EventSchema, ProcessSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../api/wire-reader.js';
import type { Workload } from '../workloads/cgroups/cgroup.js';
import { markBit } from '../workloads/processes/marks.js';
import type { Endpoints, EventKind } from './event.js';
import { KINDS_WITH_ENDS } from './kinds.js';
import { tagOf } from './message-encoder.js';

const DELIMITED = 2;
const WORKLOAD = tagOf(EventSchema.field.workload);
const EXECUTABLE = tagOf(ProcessSchema.field.executable);
const MARKS = tagOf(ProcessSchema.field.marks);
const UID = tagOf(ProcessSchema.field.uid);
const [SECONDS, NANOS] = [1 << 3, 2 << 3];
/** The run and its hyphen. */
const CURSOR_PREFIX = 13;
const ZERO = 48;
const MOST_WORKLOADS = 1024;
const LARGEST_REMEMBERED = 8192;

const PAYLOADS = new Map(EventSchema.fields.filter(({ oneof }) => oneof).map((field) => [tagOf(field), field]));

/** What filters look at in an event. */
export interface Traits {
  kind: EventKind;
  workload: Workload | undefined;
  executable: string | undefined;
  /** -1 without a process. */
  uid: number;
  marks: number;
  endpoints: Partial<Endpoints> | undefined;
}

/** Steps through encoded entries of StreamEventsResponse.events. It throws if they are malformed. */
export class EntryReader {
  /** Of the present entry, in `bytes`. */
  start = 0;
  end = 0;
  sequence = 0;
  /** Milliseconds since 1970, rounded down. */
  timeMs = 0;
  private reader = new WireReader(Buffer.alloc(0));
  /** Where the present event's other fields begin. */
  private rest = 0;
  private readonly workloads = new Map<string, Workload>();

  get bytes(): Buffer {
    return this.reader.bytes;
  }

  open(bytes: Buffer): this {
    this.reader = new WireReader(bytes);
    this.end = 0;
    return this;
  }

  /** Moves to the next entry, if there is one. The agent writes an event's cursor and time first. */
  next(): boolean {
    const { reader, bytes } = this;
    if (this.end >= bytes.length) return false;
    reader.position = this.start = this.end;
    this.end = this.enter(TAGS.event);
    const cursorEnd = this.enter(TAGS.cursor);
    let sequence = 0;
    for (let at = reader.position + CURSOR_PREFIX; at < cursorEnd; at++)
      sequence = 10 * sequence + (bytes[at] ?? 0) - ZERO;
    this.sequence = sequence;
    reader.position = cursorEnd;
    this.rest = this.enter(TAGS.time);
    let timeMs = 0;
    while (reader.position < this.rest) {
      const tag = reader.varint();
      const value = reader.varint();
      timeMs += tag === SECONDS ? 1000 * value : tag === NANOS ? Math.floor(value / 1e6) : 0;
    }
    if (reader.position > this.end || !(sequence >= 0)) throw new Error('an event is malformed');
    this.timeMs = timeMs;
    return true;
  }

  /** The present event's. A kind that only a later release knows is empty. */
  traits(): Traits {
    const { reader, bytes } = this;
    const traits: Traits = {
      kind: '' as EventKind,
      workload: undefined,
      executable: undefined,
      uid: -1,
      marks: 0,
      endpoints: undefined,
    };
    for (reader.position = this.rest; reader.position < this.end; ) {
      const tag = reader.varint();
      if ((tag & 7) !== DELIMITED) {
        reader.skip(tag);
        continue;
      }
      const end = reader.fieldEnd();
      if (end > this.end) throw new Error('an event is malformed');
      const payload = PAYLOADS.get(tag);
      if (tag === TAGS.process) this.readProcess(traits, end);
      else if (tag === WORKLOAD) traits.workload = this.workloadAt(reader.position, end);
      else if (payload?.message) {
        traits.kind = payload.localName as EventKind;
        if (KINDS_WITH_ENDS.has(traits.kind))
          traits.endpoints = fromBinary(payload.message, bytes.subarray(reader.position, end)) as Partial<Endpoints>;
      }
      reader.position = end;
    }
    return traits;
  }

  private enter(tag: number): number {
    if (this.reader.varint() !== tag) throw new Error('an event is malformed');
    return this.reader.fieldEnd();
  }

  private readProcess(traits: Traits, end: number): void {
    const { reader } = this;
    traits.uid = 0;
    traits.executable = '';
    while (reader.position < end) {
      const tag = reader.varint();
      if (tag === UID) traits.uid = reader.varint();
      else if (tag === EXECUTABLE || tag === MARKS) {
        const textEnd = reader.fieldEnd();
        if (textEnd > end) throw new Error('an event is malformed');
        const text = reader.bytes.toString('utf8', reader.position, textEnd);
        if (tag === MARKS) traits.marks |= markBit(text);
        else traits.executable = text;
        reader.position = textEnd;
      } else reader.skip(tag);
    }
  }

  /** The same object for the same bytes, since filters remember their verdict on each. */
  private workloadAt(start: number, end: number): Workload | undefined {
    const key = this.bytes.toString('latin1', start, end);
    let workload = this.workloads.get(key);
    if (!workload) {
      if (this.workloads.size >= MOST_WORKLOADS) this.workloads.clear();
      workload = fromBinary(WorkloadSchema, this.bytes.subarray(start, end));
      if (key.length <= LARGEST_REMEMBERED) this.workloads.set(key, workload);
    }
    // An event of a cgroup that the agent did not know has only its ID.
    return workload.cgroupPath === '' ? undefined : workload;
  }
}
