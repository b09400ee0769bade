import { TimestampSchema } from '@bufbuild/protobuf/wkt';
import { TAGS } from '../api/expander.js';
import { ProcessSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { ProtoWriter, putVarint } from '../api/proto-writer.js';
import type { Clock } from '../kernel/clock.js';
import type { Process } from '../workloads/processes/table.js';
import { tagOf } from './message-encoder.js';

const SECONDS = tagOf(TimestampSchema.field.seconds);
const NANOS = tagOf(TimestampSchema.field.nanos);
const TID = tagOf(ProcessSchema.field.tid);
const COMM = tagOf(ProcessSchema.field.comm);
const PROCESS = TAGS.process;
const SHARED_PROCESS = TAGS.sharedProcess;
const SHARED_WORKLOAD = TAGS.sharedWorkload;
/** More than the tags and numbers that any function here writes. */
const ROOM = 32;
const ZERO = 48;
const NINE = 57;

/**
 * Writes the fields that come before an event's payload. Their tags have one byte. From one event to the next little
 * changes, so it keeps the bytes up to the nanoseconds.
 */
export class Heading {
  /** Of the last event, in whole milliseconds since 1970. */
  timeMs = 0;
  private readonly kept = new ProtoWriter(ROOM);
  private bytes: Uint8Array = this.kept.buffer;
  private sequence = -1;
  private seconds = 0;
  /** When that second began by the boot clock, until the wall clock's next step. */
  private secondNs = Number.NaN;
  private steps = 0;
  private cursorEnd = 0;

  constructor(
    private readonly run: string,
    private readonly clock: Clock,
  ) {}

  /** Starts an entry with its cursor and time. Pass the result to the writer's `close`. */
  open(writer: ProtoWriter, sequence: number, sinceBootNs: number): number {
    const intoSecond = sinceBootNs - this.secondNs;
    const isSameSecond = intoSecond >= 0 && intoSecond < 1e9 && this.steps === this.clock.steps;
    if (!isSameSecond || sequence !== this.sequence + 1 || !this.countOn()) this.rewrite(sequence, sinceBootNs);
    this.sequence = sequence;
    const nanos = Math.min(999_999_999, Math.max(0, (sinceBootNs - this.secondNs) | 0));
    this.timeMs = 1000 * this.seconds + ((nanos / 1e6) | 0);

    const { bytes } = this;
    const view = writer.viewWithRoom(bytes.length + ROOM);
    const start = writer.size;
    writer.buffer.set(bytes, start);
    const time = start + this.cursorEnd + 2;
    const end = putVarint(view, start + bytes.length, nanos);
    view.setUint8(time - 1, end - time);
    writer.size = end;
    return start + 2;
  }

  /** Adds one to the cursor's number, unless that takes a further digit. */
  private countOn(): boolean {
    const { bytes } = this;
    let at = this.cursorEnd - 1;
    while (bytes[at] === NINE) bytes[at--] = ZERO;
    const digit = bytes[at] ?? 0;
    bytes[at] = digit + 1;
    return digit >= ZERO;
  }

  private rewrite(sequence: number, sinceBootNs: number): void {
    const { kept, clock } = this;
    const elapsed = Math.floor((sinceBootNs + clock.bootNanos) / 1e9);
    this.seconds = clock.bootSeconds + elapsed;
    this.secondNs = elapsed * 1e9 - clock.bootNanos;
    this.steps = clock.steps;
    kept.size = 0;
    kept.open(TAGS.event);
    const cursor = kept.open(TAGS.cursor);
    kept.text(`${this.run}-`);
    kept.digits(sequence);
    kept.close(cursor);
    this.cursorEnd = kept.size;
    kept.open(TAGS.time);
    kept.number(SECONDS, this.seconds);
    kept.byte(NANOS);
    this.bytes = kept.buffer.subarray(0, kept.size);
  }
}

/** Refers to a shared process, and adds what its threads do not have in common. */
export function writeThread(writer: ProtoWriter, id: number, { tid, comm }: Process): void {
  const view = writer.viewWithRoom(ROOM);
  view.setUint8(writer.size, SHARED_PROCESS);
  const start = putVarint(view, writer.size + 1, id) + 2;
  view.setUint8(start - 2, PROCESS);
  view.setUint8(start, TID);
  writer.size = putVarint(view, start + 1, tid);
  if (comm) writer.string(COMM, comm);
  writer.close(start);
}

export function writeWorkloadId(writer: ProtoWriter, id: number): void {
  const view = writer.viewWithRoom(ROOM);
  view.setUint8(writer.size, SHARED_WORKLOAD);
  writer.size = putVarint(view, writer.size + 1, id);
}
