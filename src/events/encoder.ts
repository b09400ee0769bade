import { create, toBinary } from '@bufbuild/protobuf';
import { TimestampSchema } from '@bufbuild/protobuf/wkt';
import { StreamEventsResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import type { Clock } from '../kernel/clock.js';
import type { Workload } from '../workloads/cgroups/cgroup.js';
import type { Occurrence, Payload } from './event.js';
import { type MessageEncoder, messageEncoder, tagOf } from './message-encoder.js';
import { ProcessEncoder } from './process-encoder.js';
import type { ProtoWriter } from './proto-writer.js';

const RESPONSE_EVENTS = tagOf(StreamEventsResponseSchema.field.events);
const CURSOR = tagOf(EventSchema.field.cursor);
const TIME = tagOf(EventSchema.field.time);
const SECONDS = tagOf(TimestampSchema.field.seconds);
const NANOS = tagOf(TimestampSchema.field.nanos);

export interface Origin {
  node: string;
  run: string;
  /** Short, and different for each boot. */
  boot: string;
}

/**
 * Writes events as entries of StreamEventsResponse.events. Any run of such entries is a valid response, so an event
 * is encoded once, however many clients get it and however it is batched.
 */
export class EventEncoder {
  private readonly payloads = new Map<string, { tag: number; encode: MessageEncoder }>();
  /** The node and workload fields, which are most of an event and the same for all of a cgroup's. */
  private readonly places = new WeakMap<Workload, Uint8Array>();
  private readonly cursorPrefix: string;
  private readonly processes: ProcessEncoder;

  constructor(
    private readonly origin: Origin,
    private readonly clock: Clock,
  ) {
    this.cursorPrefix = `${origin.run}-`;
    this.processes = new ProcessEncoder(origin.boot);
    for (const field of EventSchema.fields) {
      if (field.oneof && field.message)
        this.payloads.set(field.localName, { tag: tagOf(field), encode: messageEncoder(field.message) });
    }
  }

  /** Returns the event's time, in whole milliseconds since 1970. */
  event(writer: ProtoWriter, sequence: number, occurrence: Occurrence, payload: Payload): number {
    const event = writer.openLarge(RESPONSE_EVENTS);
    this.cursor(writer, sequence);
    const timeMs = this.time(writer, occurrence.timeNs);
    if (occurrence.process) this.processes.encode(writer, occurrence.process);
    writer.bytes(this.place(occurrence));
    const kind = this.payloads.get(payload.case);
    if (kind) {
      const start = writer.open(kind.tag);
      kind.encode(writer, payload.value);
      writer.close(start);
    }
    writer.closeLarge(event);
    return timeMs;
  }

  private cursor(writer: ProtoWriter, sequence: number): void {
    const start = writer.open(CURSOR);
    writer.text(this.cursorPrefix);
    writer.digits(sequence);
    writer.close(start);
  }

  private time(writer: ProtoWriter, sinceBootNs: number): number {
    const ns = sinceBootNs + this.clock.bootNanos;
    const seconds = Math.floor(ns / 1e9);
    const nanos = Math.min(999_999_999, Math.max(0, ns - seconds * 1e9));
    const start = writer.open(TIME);
    writer.number(SECONDS, this.clock.bootSeconds + seconds);
    writer.number(NANOS, nanos);
    writer.close(start);
    return 1000 * (this.clock.bootSeconds + seconds) + Math.floor(nanos / 1e6);
  }

  private place({ cgroup, cgroupId }: Occurrence): Uint8Array {
    const { node } = this.origin;
    if (!cgroup) {
      const workload = cgroupId === 0 ? undefined : { cgroupId: BigInt.asUintN(64, BigInt(cgroupId)) };
      return toBinary(EventSchema, create(EventSchema, { node, workload }));
    }
    const { workload } = cgroup;
    let bytes = this.places.get(workload);
    if (!bytes) {
      bytes = Buffer.from(toBinary(EventSchema, create(EventSchema, { node, workload })));
      this.places.set(workload, bytes);
    }
    return bytes;
  }
}
