import type { DescField } from '@bufbuild/protobuf';
import { SharedSchema, StreamEventsResponseSchema } from './generated/cgwatch/v1/agent_pb.js';
import { EventSchema } from './generated/cgwatch/v1/events_pb.js';
import { ProtoWriter } from './proto-writer.js';
import { WireReader } from './wire-reader.js';

const delimited = ({ number }: DescField): number => (number << 3) | 2;

/** The tags of the compact form. Shared numbers its node, process and workload as Event does. */
export const TAGS = {
  event: delimited(StreamEventsResponseSchema.field.events),
  shared: delimited(StreamEventsResponseSchema.field.shared),
  id: SharedSchema.field.id.number << 3,
  cursor: delimited(EventSchema.field.cursor),
  time: delimited(EventSchema.field.time),
  process: delimited(EventSchema.field.process),
  sharedProcess: EventSchema.field.sharedProcess.number << 3,
  sharedWorkload: EventSchema.field.sharedWorkload.number << 3,
} as const;

/** Up to this length, copying by hand beats making a view to copy from. */
const SHORT = 96;
const NOTHING = Buffer.alloc(0);
const viewOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);

/** The parts that events share, by their IDs. Events in a row mostly have the same. */
export class SharedParts<Part> {
  private readonly parts = new Map<number, Part>();
  private lastId = -1;
  private last: Part | undefined;

  set(id: number, part: Part): void {
    this.parts.set(id, part);
    this.lastId = id;
    this.last = part;
  }

  get(id: number): Part {
    if (id !== this.lastId) this.last = this.parts.get(id);
    this.lastId = id;
    if (this.last === undefined) throw new Error('an event refers to a part that was not sent');
    return this.last;
  }

  clear(): void {
    if (this.parts.size > 0) this.parts.clear();
    this.last = undefined;
  }
}

/**
 * Turns responses in the compact form into ones whose events are whole. It relies on the order in which the agent
 * writes: a part before its events, and in an event the cursor, the time, the process and then the workload.
 */
export class Expander extends ProtoWriter {
  private readonly processes = new SharedParts<Uint8Array>();
  private readonly workloads = new SharedParts<Uint8Array>();
  private from = viewOf(NOTHING);
  /** Kept between calls: a collection that finds no reader discards all the code that V8 has compiled for one. */
  private reader = new WireReader(NOTHING);

  /** A few bytes can stand for a great many, so it refuses to grow past `limit`. */
  constructor(
    capacity: number,
    private readonly limit = Number.POSITIVE_INFINITY,
  ) {
    super(capacity);
  }

  get written(): Buffer {
    return this.buffer.subarray(0, this.size);
  }

  /** Starts a response. */
  reset(): this {
    this.size = 0;
    this.processes.clear();
    this.workloads.clear();
    return this;
  }

  /** Adds some fields of a response, which must not change until `reset`. At a malformed one it throws, and keeps those before. */
  add(fields: Buffer): this {
    this.reader = new WireReader(fields);
    this.from = viewOf(fields);
    const { reader } = this;
    let { size } = this;
    try {
      while (reader.position < fields.length) {
        this.field(reader);
        if (this.size > this.limit) throw new Error('the events are too large');
        size = this.size;
      }
    } finally {
      this.size = size;
    }
    return this;
  }

  private field(reader: WireReader): void {
    const start = reader.position;
    const tag = reader.varint();
    if (tag === TAGS.shared) this.remember(reader, reader.fieldEnd());
    else if (tag === TAGS.event) this.event(reader, start, reader.fieldEnd());
    else {
      reader.skip(tag);
      if (reader.position > reader.bytes.length) throw new Error('a message is cut short');
      this.copy(reader, start, reader.position);
    }
  }

  private remember(reader: WireReader, end: number): void {
    const id = reader.takes(TAGS.id, end) ? reader.varint() : 0;
    if (!reader.takes(TAGS.process, end)) this.workloads.set(id, reader.bytes.subarray(reader.position, end));
    else if (reader.fieldEnd() === end) this.processes.set(id, reader.bytes.subarray(reader.position, end));
    else throw new Error('a shared part is malformed');
    reader.position = end;
  }

  private event(reader: WireReader, entry: number, end: number): void {
    const start = reader.position;
    if (reader.takes(TAGS.cursor, end)) reader.position = reader.fieldEnd();
    if (reader.takes(TAGS.time, end)) reader.position = reader.fieldEnd();
    const next = reader.position < end ? reader.bytes[reader.position] : undefined;
    if (next === TAGS.sharedProcess || next === TAGS.sharedWorkload) {
      const event = this.openLarge(TAGS.event);
      this.copy(reader, start, reader.position);
      if (reader.takes(TAGS.sharedProcess, end)) this.process(reader, end);
      if (reader.takes(TAGS.sharedWorkload, end)) this.bytes(this.workloads.get(reader.varint()));
      if (reader.position > end) throw new Error('an event is malformed');
      this.copy(reader, reader.position, end);
      this.closeLarge(event);
    } else this.copy(reader, entry, end);
    reader.position = end;
  }

  private process(reader: WireReader, end: number): void {
    const process = this.openLarge(TAGS.process);
    this.bytes(this.processes.get(reader.varint()));
    if (reader.takes(TAGS.process, end)) {
      const ownEnd = reader.fieldEnd();
      this.copy(reader, reader.position, ownEnd);
      reader.position = ownEnd;
    }
    this.closeLarge(process);
  }

  private copy({ bytes }: WireReader, start: number, end: number): void {
    if (end - start > SHORT) {
      this.bytes(bytes.subarray(start, end));
      return;
    }
    this.room(end - start);
    const { from, view } = this;
    let { size } = this;
    let at = start;
    for (; at + 4 <= end; at += 4, size += 4) view.setInt32(size, from.getInt32(at, true), true);
    for (; at < end; at++, size++) view.setUint8(size, from.getUint8(at));
    this.size = size;
  }
}
