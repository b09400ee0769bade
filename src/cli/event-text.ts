import { constants } from 'node:os';
import { type Event, GapReason, NamespaceChangeReason, OomConstraint } from '../api/generated/cgwatch/v1/events_pb.js';
import { formatBytes, formatSeconds, workloadName } from './format.js';

type Ends = { localAddress: string; localPort: number; remoteAddress: string; remotePort: number };

function quote(argument: string): string {
  return /^[\w@%+=:,./*-]+$/.test(argument) ? argument : `'${argument.replaceAll("'", "'\\''")}'`;
}

function signalName(signal: number): string {
  return Object.entries(constants.signals).find(([, number]) => number === signal)?.[0] ?? `signal ${signal}`;
}

function ends(value: Ends, arrow: string): string {
  const end = (address: string, port: number): string =>
    address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
  return `${end(value.localAddress, value.localPort)} ${arrow} ${end(value.remoteAddress, value.remotePort)}`;
}

const bytes = (before: string, value: bigint | undefined): string =>
  value === undefined ? '' : `${before} ${formatBytes(Number(value))}`;
const seconds = (before: string, value: number | undefined): string =>
  value === undefined ? '' : `${before} ${formatSeconds(value)}`;

/** The words that describe a payload. Empty ones are dropped. */
function details({ payload, process, workload }: Event): string[] {
  const { case: kind, value } = payload;
  switch (kind) {
    case 'gap':
      return [
        `${value.countUnknown ? 'an unknown number of' : value.count} events missing:`,
        GapReason[value.reason]?.toLowerCase() ?? '',
      ];
    case 'checkpoint': {
      const [origin, size, hash] = value.note.split('\n');
      return [`${origin}: ${size} frames, ${hash}`];
    }
    case 'exec':
      return [...(value.args.length > 0 ? value.args : [value.filename]).map(quote), value.argsTruncated ? '...' : ''];
    case 'fork':
      return [`parent ${process?.ppid}`];
    case 'exit':
      return [
        value.signal ? `killed by ${signalName(value.signal)}` : `code ${value.code}`,
        seconds('after', value.durationSeconds),
      ];
    case 'commChange':
      return [`${quote(value.oldComm)} -> ${quote(value.newComm)}`];
    case 'uidChange':
    case 'gidChange':
      return [`real ${value.oldReal} -> ${value.newReal}, effective ${value.oldEffective} -> ${value.newEffective}`];
    case 'sessionChange':
      return [`session ${value.sessionId}`];
    case 'ptrace':
      return [`attached to ${value.targetTid} ${quote(value.targetComm)}`];
    case 'coredump':
      return [signalName(value.signal)];
    case 'namespaceChange':
      return [
        NamespaceChangeReason[value.reason]?.toLowerCase() ?? '',
        ...value.changes.map(({ type, newInode }) => `${type}:[${newInode}]`),
      ];
    case 'cgroupCreate':
    case 'cgroupAttach':
      return [workload?.cgroupPath ?? ''];
    case 'cgroupRemove':
      return [workload?.cgroupPath ?? '', seconds('cpu', value.cpuSeconds), bytes('peak', value.peakMemoryBytes)];
    case 'tcpConnect':
      return [ends(value, '->'), value.error, seconds('in', value.latencySeconds)];
    case 'tcpAccept':
      return [ends(value, '<-')];
    case 'tcpClose':
      return [
        ends(value, '--'),
        bytes('sent', value.bytesSent),
        bytes('received', value.bytesReceived),
        seconds('in', value.durationSeconds),
      ];
    case 'tcpRetransmit':
      return [ends(value, '->'), value.state];
    case 'unixConnect':
      return [quote(value.path), value.type];
    case 'oomKill':
      return [
        bytes('rss', value.rssBytes),
        bytes(value.constraint === OomConstraint.MACHINE ? 'machine' : 'limit', value.limitBytes),
        value.limitCgroupPath,
      ];
    case 'bpfProgramLoad':
    case 'bpfProgramUnload':
      return [`id ${value.id}`, value.type, value.name];
    default:
      return [];
  }
}

export interface Columns {
  withNode: boolean;
  withDate: boolean;
}

function row(
  { withNode, withDate }: Columns,
  [time, node, kind, workload, pid, comm, rest]: [string, string, string, string, string, string, string],
): string {
  const cells = [
    time.padEnd(withDate ? 23 : 12),
    ...(withNode ? [node.padEnd(16)] : []),
    kind.padEnd(16),
    workload.padEnd(28),
    pid.padStart(7),
    comm.padEnd(15),
    rest,
  ];
  return cells.join(' ').trimEnd();
}

export function eventHeading(columns: Columns): string {
  return row(columns, ['TIME', 'NODE', 'EVENT', 'WORKLOAD', 'PID', 'COMMAND', 'DETAILS']);
}

function dayOf(date: Date): string {
  return [date.getFullYear(), date.getMonth() + 1, date.getDate()]
    .map((part) => String(part).padStart(2, '0'))
    .join('-');
}

/** In local time. The caller escapes it. */
export function eventLine(event: Event, columns: Columns): string {
  // Rounded down, so that the time as shown, given to --since, includes the event.
  const date = new Date(event.time ? 1000 * Number(event.time.seconds) + Math.floor(event.time.nanos / 1e6) : 0);
  const time = `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
  const { node, payload, workload, process } = event;
  const rest = details(event).filter(Boolean).join(' ');
  return row(columns, [
    columns.withDate ? `${dayOf(date)} ${time}` : time,
    node,
    payload.case ?? 'unknown',
    workloadName(workload),
    String(process?.pid ?? '-'),
    process?.comm ?? '-',
    rest,
  ]);
}
