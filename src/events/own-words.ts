import { constants } from 'node:os';
import {
  type Event,
  GapReason,
  NamespaceChangeReason,
  OomConstraint,
  type Sender,
  SignalEffect,
  SignalSource,
} from '../api/generated/cgwatch/v1/events_pb.js';
import type { EventKind, PayloadOf } from './event.js';
import { bytes, ends, quote, seconds } from './words.js';
import { workloadName } from './workload-name.js';

type Words<Kind extends EventKind> = (value: PayloadOf<Kind>, event: Event) => string[];

function signalName(signal: number): string {
  return Object.entries(constants.signals).find(([, number]) => number === signal)?.[0] ?? `signal ${signal}`;
}

const KERNEL_SENDERS: Partial<Record<SignalSource, string>> = {
  [SignalSource.KERNEL]: 'the kernel',
  [SignalSource.OOM_KILLER]: 'the OOM killer',
};

function sentBy(sender: Sender | undefined): string {
  if (!sender) return '';
  const { source, process, workload } = sender;
  if (!process) return `from ${KERNEL_SENDERS[source] ?? 'elsewhere'}`;
  const place = workload?.cgroupPath ? ` in ${workloadName(workload)}` : '';
  return `${source === SignalSource.INIT_EXIT ? 'at the exit of' : 'from'} ${process.pid} ${quote(process.comm)}${place}`;
}

const idChange = (value: PayloadOf<'uidChange'>): string[] => [
  `real ${value.oldReal} -> ${value.newReal}, effective ${value.oldEffective} -> ${value.newEffective}`,
];
const cgroupPath = (_: unknown, { workload }: Event): string[] => [workload?.cgroupPath ?? ''];
const program = (value: PayloadOf<'bpfProgramLoad'>): string[] => [`id ${value.id}`, value.type, value.name];

/** For the kinds that want other words than their fields give. Empty words are dropped. */
export const OWN_WORDS: { [Kind in EventKind]?: Words<Kind> } = {
  gap: (value) => [
    `${value.countUnknown ? 'an unknown number of' : value.count} events missing:`,
    GapReason[value.reason]?.toLowerCase() ?? '',
  ],
  checkpoint(value) {
    const [origin, size, hash] = value.note.split('\n');
    return [`${origin}: ${size} frames, ${hash}`];
  },
  exec: (value, { process }) => [
    process?.marks.length ? `[${process.marks.join(' ')}]` : '',
    ...(value.args.length > 0 ? value.args : [value.filename]).map(quote),
    value.argsTruncated ? '...' : '',
  ],
  fork: (_, { process }) => [`parent ${process?.ppid}`],
  exit: (value) => [
    value.signal ? `killed by ${signalName(value.signal)}` : `code ${value.code}`,
    sentBy(value.killedBy),
    seconds('after', value.durationSeconds),
    seconds('cpu', value.cpuSeconds),
    bytes('peak', value.peakMemoryBytes),
  ],
  signal: (value) => [
    signalName(value.signal),
    sentBy(value.sender),
    `(${SignalEffect[value.effect]?.toLowerCase() ?? value.effect})`,
  ],
  commChange: (value) => [`${quote(value.oldComm)} -> ${quote(value.newComm)}`],
  uidChange: idChange,
  gidChange: idChange,
  sessionChange: (value) => [`session ${value.sessionId}`],
  ptrace: (value) => [`attached to ${value.targetTid} ${quote(value.targetComm)}`],
  coredump: (value) => [signalName(value.signal)],
  namespaceChange: (value) => [
    NamespaceChangeReason[value.reason]?.toLowerCase() ?? '',
    ...value.changes.map(({ type, newInode }) => `${type}:[${newInode}]`),
  ],
  cgroupCreate: cgroupPath,
  cgroupAttach: cgroupPath,
  cgroupRemove: (value, event) => [
    ...cgroupPath(value, event),
    seconds('cpu', value.cpuSeconds),
    bytes('peak', value.peakMemoryBytes),
  ],
  tcpConnect: (value) => [
    ends(value, '->'),
    value.remoteName && `(${quote(value.remoteName)})`,
    value.error,
    seconds('in', value.latencySeconds),
  ],
  tcpAccept: (value) => [ends(value, '<-')],
  tcpClose: (value) => [
    ends(value, '--'),
    bytes('sent', value.bytesSent),
    bytes('received', value.bytesReceived),
    seconds('in', value.durationSeconds),
    seconds('rtt', value.rttSeconds),
    value.retransmits ? `retransmits ${value.retransmits}` : '',
    value.reset ? 'reset' : '',
  ],
  dnsQuery: (value) => [
    value.type,
    quote(value.name),
    value.result,
    ...value.answers,
    value.truncated ? '...' : '',
    seconds('in', value.latencySeconds),
    `from ${value.remoteAddress}`,
  ],
  tcpRetransmit: (value) => [ends(value, '->'), value.state],
  unixConnect: (value) => [quote(value.path), value.type],
  oomKill: (value) => [
    bytes('rss', value.rssBytes),
    bytes(value.constraint === OomConstraint.MACHINE ? 'machine' : 'limit', value.limitBytes),
    value.limitCgroupPath,
  ],
  bpfProgramLoad: program,
  bpfProgramUnload: program,
};
