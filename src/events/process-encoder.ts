import type { MessageInitShape } from '@bufbuild/protobuf';
import { TAGS } from '../api/expander.js';
import { ProcessSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import type { ProtoWriter } from '../api/proto-writer.js';
import { markNames } from '../workloads/processes/marks.js';
import type { Process } from '../workloads/processes/table.js';
import { tagOf } from './message-encoder.js';

const ID = tagOf(ProcessSchema.field.id);
const PID = tagOf(ProcessSchema.field.pid);
const PPID = tagOf(ProcessSchema.field.ppid);
const UID = tagOf(ProcessSchema.field.uid);
const GID = tagOf(ProcessSchema.field.gid);
const PARENT_ID = tagOf(ProcessSchema.field.parentId);
const NAMESPACE_PID = tagOf(ProcessSchema.field.namespacePid);
const EXECUTABLE = tagOf(ProcessSchema.field.executable);
const MARKS = tagOf(ProcessSchema.field.marks);

/** Made only of what the kernel keeps, so every run of the agent gives a process the same ID. */
export function processId(boot: string, pid: number, startNs: number): string {
  return `${boot}-${pid}-${Math.floor(startNs / 1000) || 0}`;
}

/** For a process inside a payload. */
export function processMessage(boot: string, process: Process): MessageInitShape<typeof ProcessSchema> {
  const { pid, tid, ppid, uid, gid, namespacePid, executable } = process;
  const comm = String(process.comm);
  const ids = {
    id: processId(boot, pid, process.startNs),
    parentId: ppid === 0 ? '' : processId(boot, ppid, process.parentStartNs),
  };
  return { ...ids, pid, tid, ppid, uid, gid, comm, namespacePid, executable, marks: markNames(process.marks) };
}

export function sameApartFromThread(a: Process, b: Process): boolean {
  return (
    a.pid === b.pid &&
    a.startNs === b.startNs &&
    a.ppid === b.ppid &&
    a.namespacePid === b.namespacePid &&
    a.uid === b.uid &&
    a.gid === b.gid &&
    a.executable === b.executable &&
    a.marks === b.marks
  );
}

/** As `processId`, without making a string. */
function writeId(writer: ProtoWriter, tag: number, boot: string, pid: number, startNs: number): void {
  const start = writer.open(tag);
  writer.text(boot);
  writer.text('-');
  writer.digits(pid);
  writer.text('-');
  writer.digits(Math.floor(startNs / 1000) || 0);
  writer.close(start);
}

/** Writes a process field with all that its threads have in common. */
export function writeProcess(writer: ProtoWriter, boot: string, process: Process): void {
  const start = writer.openLarge(TAGS.process);
  writeId(writer, ID, boot, process.pid, process.startNs);
  writer.number(PID, process.pid);
  writer.number(PPID, process.ppid);
  if (process.ppid !== 0) writeId(writer, PARENT_ID, boot, process.ppid, process.parentStartNs);
  writer.number(UID, process.uid);
  writer.number(GID, process.gid);
  if (process.namespacePid !== 0) writer.number(NAMESPACE_PID, process.namespacePid);
  if (process.executable !== '') writer.string(EXECUTABLE, process.executable);
  if (process.marks) for (const mark of markNames(process.marks)) writer.string(MARKS, mark);
  writer.closeLarge(start);
}
