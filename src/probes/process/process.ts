import type { EventKind } from '../../events/event.js';
import type { Btf } from '../../kernel/btf.js';
import type { Layouts } from '../../kernel/layout.js';
import type { Hook } from '../../kernel/object.js';
import { counter } from '../../metrics/family.js';
import { type Decoder, defineProbe, type EventSource } from '../../probing/probe.js';
import { routed, syscallVariants } from '../../probing/syscall-variant.js';
import { arrivalReader } from '../../workloads/processes/records.js';
import type { ProcessTable } from '../../workloads/processes/table.js';
import { changeDecoders } from './changes.js';
import { endingDecoders } from './endings.js';
import { execDecoder } from './exec.js';
import { markedExecs } from './marked-execs.js';

const MARKS_PER_CGROUP = 2;
const ID_SYSCALLS = 'setuid setgid setreuid setregid setresuid setresgid setfsuid setfsgid'.split(' ');

function common(record: string, kind: EventKind, what: string, help: string): EventSource {
  return { record, kind, counter: counter(`cgwatch_process_${what}_total`, help) };
}

function rare(...description: Parameters<typeof common>): EventSource {
  return { ...common(...description), rare: true };
}

function forkDecoder(layouts: Layouts, processes: ProcessTable): Decoder {
  const learn = arrivalReader(layouts, processes);
  const at = layouts.struct('arrival_record', { creator_tid: 'u32' });
  return (record, { process }) => {
    learn(record, process);
    return { case: 'fork', value: { creatorTid: record.u32(at.creator_tid) } };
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
  needs: ['options', 'kernel', 'processes', 'tracker', 'labels', 'pageSize', 'boot', 'hasher'],
  keeps: { totals: ['marked_execs', 'unknown_digests'], state: ['reported_exits', 'ids_at_entry', 'last_senders'] },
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
      name: 'signals',
      events: [
        rare('RECORD_SIGNAL', 'signal', 'signals', 'Signals from outside that end or stop it, or ask it to end.'),
      ],
      variants: [{ name: 'tracepoint', hooks: ['on_send'] }],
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
        ...syscallVariants(identityHooks),
      ],
    },
  ],
  settings({ options, kernel, hasher }) {
    const exitTellsLast = kernel.tracepointArguments('sched_process_exit') > 1;
    return {
      constants: {
        capture_args: Number(options.captureArgs),
        exit_tells_last: Number(exitTellsLast),
        identify_files: Number(hasher !== undefined),
      },
      mapSizes: {
        marked_execs: MARKS_PER_CGROUP * options.maxCgroups,
        unknown_digests: hasher?.hasList ? options.maxCgroups + 1 : 1,
        ...(exitTellsLast && { reported_exits: 1 }),
      },
    };
  },
  decoders: (layouts, context) => ({
    RECORD_EXEC: execDecoder(layouts, context),
    RECORD_FORK: forkDecoder(layouts, context.processes),
    ...endingDecoders(layouts, context),
    ...changeDecoders(layouts),
  }),
  aggregator: (_, context, maps) => markedExecs(context, maps),
});
