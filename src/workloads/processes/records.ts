import type { Layouts, Offsets } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Process, ProcessTable } from './table.js';

const PROCESS_FIELDS = {
  start_ns: 'u64',
  parent_start_ns: 'u64',
  pid: 'u32',
  tid: 'u32',
  ppid: 'u32',
  namespace_pid: 'u32',
  uid: 'u32',
  gid: 'u32',
  exec_id: 'u64',
  comm: 'bytes',
} as const;

/** Reads the process in a record's header, or else at `start`. */
export class ProcessDecoder {
  private readonly at: Offsets<typeof PROCESS_FIELDS>;

  constructor(layouts: Layouts, start: number = layouts.field('record_header', 'process', 'bytes')) {
    this.at = layouts.struct('process_ref', PROCESS_FIELDS, start);
  }

  decode(record: RecordView): Process | undefined {
    const { at } = this;
    const pid = record.u32(at.pid);
    if (pid === 0) return undefined;
    return {
      pid,
      tid: record.u32(at.tid),
      ppid: record.u32(at.ppid),
      namespacePid: record.u32(at.namespace_pid),
      uid: record.u32(at.uid),
      gid: record.u32(at.gid),
      startNs: record.u64(at.start_ns),
      parentStartNs: record.u64(at.parent_start_ns),
      execId: record.u64(at.exec_id),
      comm: record.name(at.comm),
      executable: '',
      marks: 0,
    };
  }
}

export const ARRIVAL_FIELDS = { executable_size: 'u16', executable: 'bytes' } as const;

/** Returns a function that teaches the table what an arrival_record says about its process. */
export function arrivalReader(
  layouts: Layouts,
  table: ProcessTable,
): (record: RecordView, process: Process | undefined) => void {
  const at = layouts.struct('arrival_record', ARRIVAL_FIELDS);
  const marks = layouts.has('arrival_record', 'marks') ? layouts.field('arrival_record', 'marks', 'u16') : undefined;
  return (record, process) => {
    if (process)
      table.learn(process, record.raw(at.executable, record.u16(at.executable_size)), marks && record.u16(marks));
  };
}
