import type { Layouts } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Decoder } from '../../probing/probe.js';

/** The decoders of what happens to a process between its fork and its exit. */
export function changeDecoders(layouts: Layouts): Record<string, Decoder> {
  const comm = layouts.struct('comm_record', { old_comm: 'bytes' });
  const coredump = layouts.struct('coredump_record', { signal: 'u32' });
  const id = layouts.struct('id_record', {
    old_real: 'u32',
    new_real: 'u32',
    old_effective: 'u32',
    new_effective: 'u32',
  });
  const ptrace = layouts.struct('ptrace_record', {
    target_cgroup_id: 'u64',
    target_pid: 'u32',
    target_tid: 'u32',
    target_comm: 'bytes',
  });
  const ids = (record: RecordView) => ({
    oldReal: record.u32(id.old_real),
    newReal: record.u32(id.new_real),
    oldEffective: record.u32(id.old_effective),
    newEffective: record.u32(id.new_effective),
  });
  return {
    RECORD_COMM_CHANGE: (record, { process }) => ({
      case: 'commChange',
      value: { oldComm: record.name(comm.old_comm), newComm: process?.comm },
    }),
    RECORD_UID_CHANGE: (record) => ({ case: 'uidChange', value: ids(record) }),
    RECORD_GID_CHANGE: (record) => ({ case: 'gidChange', value: ids(record) }),
    RECORD_SESSION_CHANGE: (_, { process }) => ({ case: 'sessionChange', value: { sessionId: process?.pid } }),
    RECORD_COREDUMP: (record) => ({ case: 'coredump', value: { signal: record.u32(coredump.signal) } }),
    RECORD_PTRACE: (record) => ({
      case: 'ptrace',
      value: {
        targetPid: record.u32(ptrace.target_pid),
        targetTid: record.u32(ptrace.target_tid),
        targetComm: String(record.name(ptrace.target_comm)),
        targetCgroupId: BigInt(record.u64(ptrace.target_cgroup_id) || 0),
      },
    }),
  };
}
