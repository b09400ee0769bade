import { textOf } from '../common/text.js';
import type { EventKind } from '../events/event.js';
import type { Btf } from '../kernel/btf.js';
import type { Layouts } from '../kernel/layout.js';
import type { Hook } from '../kernel/object.js';
import type { RecordView } from '../kernel/record.js';
import { counter } from '../metrics/family.js';
import { type Decoder, defineProbe, type EventSource } from '../probing/probe.js';
import { routed, syscallVariant } from '../probing/syscall-variant.js';
import { NAMESPACE_FIELDS } from '../workloads/processes/host-proc.js';
import { namespaceSlots } from '../workloads/processes/namespace-set.js';
import { arrivalExecutable, COMM_SIZE } from '../workloads/processes/records.js';
import type { ProcessTable } from '../workloads/processes/table.js';

const ID_SYSCALLS = 'setuid setgid setreuid setregid setresuid setresgid setfsuid setfsgid'.split(' ');

function common(record: string, kind: EventKind, what: string, help: string): EventSource {
  return { record, kind, counter: counter(`cgwatch_process_${what}_total`, help) };
}

function rare(...description: Parameters<typeof common>): EventSource {
  return { ...common(...description), rare: true };
}

function execDecoder(layouts: Layouts, processes: ProcessTable): Decoder {
  const slots = namespaceSlots(layouts).map(({ type, index }) => ({ field: NAMESPACE_FIELDS[type], index }));
  const at = layouts.struct('exec_record', {
    namespaces: 'bytes',
    executable_size: 'u16',
    filename_size: 'u16',
    args_size: 'u16',
    args_truncated: 'u16',
    text: 'bytes',
  });
  return (record, { process }) => {
    const executableSize = record.u16(at.executable_size);
    const filenameSize = record.u16(at.filename_size);
    if (process) processes.learn(process, record.raw(at.text, executableSize));
    const args = textOf(record.raw(at.text, record.u16(at.args_size), executableSize + filenameSize)).split('\0');
    // Each argument ends in a NUL, except one that was cut short.
    if (args.at(-1) === '') args.pop();
    const namespaces: Record<string, number> = {};
    for (const { field, index } of slots) namespaces[field] = record.u32(at.namespaces, index);
    const filename = textOf(record.raw(at.text, filenameSize, executableSize));
    return { case: 'exec', value: { filename, args, argsTruncated: record.u16(at.args_truncated) !== 0, namespaces } };
  };
}

function lifeDecoders(layouts: Layouts, processes: ProcessTable): Record<string, Decoder> {
  const executable = arrivalExecutable(layouts);
  const fork = layouts.struct('arrival_record', { creator_tid: 'u32' });
  const exit = layouts.struct('exit_record', { wait_status: 'u32' });
  return {
    RECORD_EXEC: execDecoder(layouts, processes),
    RECORD_FORK(record, { process }) {
      if (process) processes.learn(process, executable(record));
      return { case: 'fork', value: { creatorTid: record.u32(fork.creator_tid) } };
    },
    RECORD_EXIT(record, { process, timeNs }) {
      if (process) processes.noteExit(process);
      const status = record.u32(exit.wait_status);
      const durationSeconds = (timeNs - (process?.startNs ?? timeNs)) / 1e9;
      const value = {
        code: (status >> 8) & 0xff,
        signal: status & 0x7f,
        coreDumped: (status & 0x80) !== 0,
        durationSeconds,
      };
      return { case: 'exit', value };
    },
  };
}

function changeDecoders(layouts: Layouts): Record<string, Decoder> {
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
      value: { oldComm: record.text(comm.old_comm, COMM_SIZE), newComm: process?.comm },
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
        targetComm: record.text(ptrace.target_comm, COMM_SIZE),
        targetCgroupId: BigInt(record.u64(ptrace.target_cgroup_id) || 0),
      },
    }),
  };
}

function identityHooks(kernel: Btf): Hook[] {
  const execIsTraced = kernel.hasTracepoint('sched_prepare_exec');
  const calls = execIsTraced ? ID_SYSCALLS : [...ID_SYSCALLS, 'execve', 'execveat'];
  return [
    ...routed({ ids_exit: calls, ids_enter: calls, setsid_exit: ['setsid'], ptrace_exit: ['ptrace'] }),
    ...(execIsTraced ? ['exec_creds'] : []),
  ];
}

export const processProbe = defineProbe({
  name: 'process',
  needs: ['options', 'kernel', 'processes'],
  keeps: { state: ['reported_exits', 'ids_at_entry'] },
  parts: [
    {
      name: 'life',
      events: [
        common('RECORD_EXEC', 'exec', 'execs', 'Successful execs.'),
        common('RECORD_FORK', 'fork', 'forks', 'Processes created.'),
        common('RECORD_EXIT', 'exit', 'exits', 'Processes ended.'),
      ],
      variants: [{ name: 'tracepoint', hooks: ['on_exec', 'on_fork', 'on_exit'] }],
    },
    {
      name: 'names',
      events: [rare('RECORD_COMM_CHANGE', 'commChange', 'comm_changes', 'Threads renamed.')],
      variants: [{ name: 'tracepoint', hooks: ['on_rename'] }],
    },
    {
      name: 'coredumps',
      events: [rare('RECORD_COREDUMP', 'coredump', 'coredumps', 'Deaths by a signal that dumps core.')],
      variants: [{ name: 'tracepoint', hooks: ['on_signal'] }],
    },
    {
      name: 'identity',
      events: [
        rare('RECORD_UID_CHANGE', 'uidChange', 'uid_changes', 'Changes of user ID.'),
        rare('RECORD_GID_CHANGE', 'gidChange', 'gid_changes', 'Changes of group ID.'),
        rare('RECORD_SESSION_CHANGE', 'sessionChange', 'session_changes', 'Sessions started.'),
        rare('RECORD_PTRACE', 'ptrace', 'ptrace_attaches', 'Attaches to another process as its tracer.'),
      ],
      variants: [
        { name: 'fentry', hooks: ['fentry_creds', 'fentry_session', 'fentry_ptrace'] },
        { name: 'kprobe', hooks: ['kprobe_creds', 'kprobe_session', 'kprobe_ptrace'] },
        syscallVariant(identityHooks),
      ],
    },
  ],
  settings({ options, kernel }) {
    const exitTellsLast = kernel.tracepointArguments('sched_process_exit') > 1;
    return {
      constants: { capture_args: Number(options.captureArgs), exit_tells_last: Number(exitTellsLast) },
      mapSizes: exitTellsLast ? { reported_exits: 1 } : undefined,
    };
  },
  decoders: (layouts, { processes }) => ({ ...lifeDecoders(layouts, processes), ...changeDecoders(layouts) }),
});
