import { create, toBinary } from '@bufbuild/protobuf';
import { TAGS } from '../api/expander.js';
import { EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import type { ProtoWriter } from '../api/proto-writer.js';
import type { Clock } from '../kernel/clock.js';
import type { Workload } from '../workloads/cgroups/cgroup.js';
import type { Process } from '../workloads/processes/table.js';
import type { Endpoints, Occurrence, Payload } from './event.js';
import { Heading, writeThread, writeWorkloadId } from './heading.js';
import { KINDS_WITH_ENDS } from './kinds.js';
import { type MessageEncoder, messageEncoder, tagOf } from './message-encoder.js';
import { sameApartFromThread, writeProcess } from './process-encoder.js';
import { NO_PART, type Segment } from './segment.js';

const RECENT_PROCESSES = 256;

export interface Origin {
  node: string;
  run: string;
  /** Short, and different for each boot. */
  boot: string;
}

interface Kind {
  name: string;
  tag: number;
  encode: MessageEncoder;
  hasEnds: boolean;
}

/** Where something that events share was last written. */
class Part {
  /** The `base` of that segment. */
  base = -1;
  offset = NO_PART;
  size = 0;
  id = 0;
}

/** Of an event without a process or a workload. */
const NONE = new Part();

class ProcessPart extends Part {
  process: Process | undefined;
}

/** The node and workload fields, which are most of an event and the same for all of a cgroup's. */
class WorkloadPart extends Part {
  constructor(
    readonly workload: Workload,
    readonly bytes: Uint8Array,
  ) {
    super();
  }
}

/**
 * Writes events as entries of StreamEventsResponse, in the compact form. Any run of such entries, with the parts that
 * they share, is a valid response, so an event is encoded once, however many clients get it and however it is batched.
 */
export class EventEncoder {
  private readonly kinds = new Map<string, Kind>();
  private readonly workloads = new WeakMap<Workload, WorkloadPart>();
  /** By PID. Busy processes send most events. */
  private readonly processes = Array.from({ length: RECENT_PROCESSES }, () => new ProcessPart());
  private readonly heading: Heading;
  private lastKind: Kind | undefined;
  private lastWorkload: WorkloadPart | undefined;

  constructor(
    private readonly origin: Origin,
    clock: Clock,
  ) {
    this.heading = new Heading(origin.run, clock);
    for (const field of EventSchema.fields) {
      if (!field.oneof || !field.message) continue;
      const name = field.localName as Payload['case'];
      const hasEnds = KINDS_WITH_ENDS.has(name);
      this.kinds.set(name, { name, tag: tagOf(field), encode: messageEncoder(field.message), hasEnds });
    }
  }

  /** If the payload cannot be encoded it throws, and the segment is as it was. */
  append(segment: Segment, sequence: number, occurrence: Occurrence, payload: Payload): void {
    const { writer } = segment;
    const { process } = occurrence;
    const workload = occurrence.cgroup?.workload;
    const kind = this.kindOf(payload);
    // A part's ID is made of the first event that has it, so no two of a run are alike.
    const ofProcess = process === undefined ? NONE : this.shareProcess(segment, 2 * sequence, process);
    const ofWorkload = workload === undefined ? NONE : this.shareWorkload(segment, 2 * sequence + 1, workload);
    try {
      const event = this.heading.open(writer, sequence, occurrence.timeNs);
      if (process !== undefined) writeThread(writer, ofProcess.id, process);
      if (workload !== undefined) writeWorkloadId(writer, ofWorkload.id);
      else writer.bytes(this.stranger(occurrence.cgroupId));
      writePayload(writer, kind, payload);
      writer.close(event);
    } catch (error) {
      writer.size = segment.startOf(segment.count);
      ofProcess.base = ofWorkload.base = -1;
      throw error;
    }
    let facts = segment.count > 0 ? segment.facts[segment.count - 1] : undefined;
    // A part stands for all that filters see of its process or workload.
    const isAlike =
      process !== undefined && facts?.processPart === ofProcess.offset && facts.workloadPart === ofWorkload.offset;
    if (!isAlike || facts?.kind !== payload.case || kind?.hasEnds) {
      facts = {
        kind: payload.case,
        workload,
        executable: process?.executable,
        uid: process ? process.uid : -1,
        marks: process?.marks ?? 0,
        endpoints: kind?.hasEnds ? (payload.value as Partial<Endpoints>) : undefined,
        processPart: ofProcess.offset,
        workloadPart: ofWorkload.offset,
        processSize: ofProcess.size,
        workloadSize: ofWorkload.size,
      };
    }
    segment.add(sequence, this.heading.timeMs, facts);
  }

  /** Writes an event of the agent's own that no log keeps. */
  own(writer: ProtoWriter, sequence: number, { timeNs }: Occurrence, payload: Payload): void {
    const event = this.heading.open(writer, sequence, timeNs);
    writer.bytes(this.stranger(0));
    writePayload(writer, this.kindOf(payload), payload);
    writer.close(event);
  }

  private kindOf(payload: Payload): Kind | undefined {
    if (this.lastKind?.name !== payload.case) this.lastKind = this.kinds.get(payload.case);
    return this.lastKind;
  }

  private shareProcess(segment: Segment, id: number, process: Process): Part {
    const part = this.processes[process.pid % RECENT_PROCESSES] ?? new ProcessPart();
    if (part.base === segment.base && part.process !== undefined && sameApartFromThread(part.process, process))
      return part;
    const start = open(segment, part, id);
    writeProcess(segment.writer, this.origin.boot, process);
    part.process = process;
    return close(segment, part, start);
  }

  private shareWorkload(segment: Segment, id: number, workload: Workload): Part {
    let part = this.lastWorkload?.workload === workload ? this.lastWorkload : this.workloads.get(workload);
    if (!part) {
      const bytes = toBinary(EventSchema, create(EventSchema, { node: this.origin.node, workload }));
      part = new WorkloadPart(workload, Buffer.from(bytes));
      this.workloads.set(workload, part);
    }
    this.lastWorkload = part;
    if (part.base === segment.base) return part;
    const start = open(segment, part, id);
    segment.writer.bytes(part.bytes);
    return close(segment, part, start);
  }

  /** The node, and the workload of a cgroup of which only the ID is known, if that. */
  private stranger(cgroupId: number): Uint8Array {
    const workload = cgroupId === 0 ? undefined : { cgroupId: BigInt.asUintN(64, BigInt(cgroupId)) };
    return toBinary(EventSchema, create(EventSchema, { node: this.origin.node, workload }));
  }
}

function writePayload(writer: ProtoWriter, kind: Kind | undefined, { value }: Payload): void {
  if (kind === undefined) return;
  const start = writer.open(kind.tag);
  kind.encode(writer, value);
  writer.close(start);
}

function open({ writer }: Segment, part: Part, id: number): number {
  part.id = id;
  part.offset = writer.size;
  const start = writer.openLarge(TAGS.shared);
  writer.number(TAGS.id, id);
  return start;
}

function close({ writer, base }: Segment, part: Part, start: number): Part {
  writer.closeLarge(start);
  part.size = writer.size - part.offset;
  part.base = base;
  return part;
}
