import type { MessageInitShape } from '@bufbuild/protobuf';
import { EventSchema, ProcessSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { markNames } from '../workloads/processes/marks.js';
import type { Process } from '../workloads/processes/table.js';
import { tagOf } from './message-encoder.js';
import { ProtoWriter } from './proto-writer.js';

const PROCESS = tagOf(EventSchema.field.process);
const ID = tagOf(ProcessSchema.field.id);
const PID = tagOf(ProcessSchema.field.pid);
const TID = tagOf(ProcessSchema.field.tid);
const PPID = tagOf(ProcessSchema.field.ppid);
const UID = tagOf(ProcessSchema.field.uid);
const GID = tagOf(ProcessSchema.field.gid);
const COMM = tagOf(ProcessSchema.field.comm);
const PARENT_ID = tagOf(ProcessSchema.field.parentId);
const NAMESPACE_PID = tagOf(ProcessSchema.field.namespacePid);
const EXECUTABLE = tagOf(ProcessSchema.field.executable);
const MARKS = tagOf(ProcessSchema.field.marks);
const SLOTS = 64;

/** Made only of what the kernel keeps, so every run of the agent gives a process the same ID. */
export function processId(boot: string, pid: number, startNs: number): string {
  return `${boot}-${pid}-${Math.floor(startNs / 1000) || 0}`;
}

/** For a process inside a payload. */
export function processMessage(boot: string, process: Process): MessageInitShape<typeof ProcessSchema> {
  const { pid, tid, ppid, uid, gid, comm, namespacePid, executable } = process;
  const ids = {
    id: processId(boot, pid, process.startNs),
    parentId: ppid === 0 ? '' : processId(boot, ppid, process.parentStartNs),
  };
  return { ...ids, pid, tid, ppid, uid, gid, comm, namespacePid, executable, marks: markNames(process.marks) };
}

function sameApartFromThread(a: Process, b: Process): boolean {
  return (
    a.pid === b.pid &&
    a.startNs === b.startNs &&
    a.ppid === b.ppid &&
    a.uid === b.uid &&
    a.gid === b.gid &&
    a.executable === b.executable &&
    a.marks === b.marks
  );
}

/** Writes an event's process. Busy processes send most events, so the bytes of recent ones are kept. */
export class ProcessEncoder {
  private readonly recent: { process: Process; bytes: Uint8Array; writer: ProtoWriter }[] = [];
  private readonly idPrefix: string;

  constructor(boot: string) {
    this.idPrefix = `${boot}-`;
  }

  encode(writer: ProtoWriter, process: Process): void {
    const start = writer.openLarge(PROCESS);
    writer.bytes(this.sharedFields(process));
    writer.number(TID, process.tid);
    if (process.comm !== '') writer.string(COMM, process.comm);
    writer.closeLarge(start);
  }

  private sharedFields(process: Process): Uint8Array {
    const slot = process.pid % SLOTS;
    const known = this.recent[slot];
    if (known && sameApartFromThread(known.process, process)) return known.bytes;
    const writer = known?.writer ?? new ProtoWriter(256);
    writer.size = 0;
    this.id(writer, ID, process.pid, process.startNs);
    writer.number(PID, process.pid);
    writer.number(PPID, process.ppid);
    if (process.ppid !== 0) this.id(writer, PARENT_ID, process.ppid, process.parentStartNs);
    writer.number(UID, process.uid);
    writer.number(GID, process.gid);
    if (process.namespacePid !== 0) writer.number(NAMESPACE_PID, process.namespacePid);
    if (process.executable !== '') writer.string(EXECUTABLE, process.executable);
    if (process.marks) for (const mark of markNames(process.marks)) writer.string(MARKS, mark);
    const bytes = writer.buffer.subarray(0, writer.size);
    this.recent[slot] = { process, bytes, writer };
    return bytes;
  }

  /** As `processId`, without making a string. */
  private id(writer: ProtoWriter, tag: number, pid: number, startNs: number): void {
    const start = writer.open(tag);
    writer.text(this.idPrefix);
    writer.digits(pid);
    writer.text('-');
    writer.digits(Math.floor(startNs / 1000) || 0);
    writer.close(start);
  }
}
