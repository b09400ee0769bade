import { optional, optionalBigInt } from '../common/optional.js';
import type { Endpoints, EventKind } from '../events/event.js';
import type { Btf } from '../kernel/btf.js';
import { errnoName } from '../kernel/libc.js';
import type { Hook } from '../kernel/object.js';
import type { RecordView } from '../kernel/record.js';
import { counter } from '../metrics/family.js';
import { type Decoder, defineProbe, type EventSource } from '../probing/probe.js';

const STATES =
  'UNKNOWN ESTABLISHED SYN_SENT SYN_RECV FIN_WAIT1 FIN_WAIT2 TIME_WAIT CLOSE CLOSE_WAIT LAST_ACK LISTEN CLOSING'.split(
    ' ',
  );

function source(record: string, kind: EventKind, what: string, help: string): EventSource {
  return { record, kind, counter: counter(`cgwatch_tcp_${what}_total`, help) };
}

const FAILURES = source(
  'RECORD_TCP_CONNECT_FAILURE',
  'tcpConnect',
  'connect_failures',
  'Outgoing connections that failed.',
);

function dialHooks(...types: string[]): (kernel: Btf) => string[] {
  return (kernel) => {
    const versions = kernel.has('function', 'tcp_v6_connect') ? ['v4', 'v6'] : ['v4'];
    return versions.flatMap((version) => types.map((type) => `${type}_dial_${version}`));
  };
}

/** For the hooks that both a task and a soft interrupt reach. */
const nesting = (program: string): Hook => ({ program, contexts: 2 });

export const tcpProbe = defineProbe({
  name: 'tcp',
  needs: ['processes', 'tracker', 'resolved'],
  keeps: { state: ['tcp_sockets', 'tcp_listeners'] },
  parts: [
    {
      name: 'accept',
      events: [source('RECORD_TCP_ACCEPT', 'tcpAccept', 'accepts', 'Incoming connections accepted.')],
      variants: [
        { name: 'fexit', hooks: ['fentry_graft'] },
        {
          name: 'kretprobe',
          caveat: 'misses accepts beyond --kretprobe-maxactive sleeping at once',
          hooks: ['kretprobe_accept', 'kprobe_accept', 'kprobe_graft'],
        },
        {
          name: 'tracepoint',
          caveat: 'reports each completed handshake, accepted yet or not, as the process that called listen()',
          hooks: [nesting('on_handshake')],
        },
      ],
    },
    {
      name: 'connections',
      events: [
        source('RECORD_TCP_CONNECT', 'tcpConnect', 'connects', 'Outgoing connections established.'),
        FAILURES,
        source('RECORD_TCP_CLOSE', 'tcpClose', 'closes', 'Established connections that ended.'),
      ],
      variants: [{ name: 'tracepoint', hooks: [nesting('on_state')] }],
    },
    {
      name: 'listen',
      events: [{ ...source('RECORD_TCP_LISTEN', 'tcpListen', 'listens', 'Sockets that began to listen.'), rare: true }],
      variants: [
        { name: 'fexit', hooks: ['fexit_listen'] },
        {
          name: 'tracepoint',
          caveat: 'gives port 0 for a socket that was not bound, and reports a listen() that then finds its port taken',
          hooks: [nesting('on_listen')],
        },
      ],
    },
    {
      name: 'routing',
      events: [FAILURES],
      variants: [
        { name: 'fexit', hooks: dialHooks('fexit') },
        { name: 'kretprobe', hooks: dialHooks('kretprobe', 'kprobe') },
        { name: 'tracepoint', caveat: 'misses connects that find no route', hooks: [] },
      ],
    },
    {
      name: 'retransmits',
      events: [
        {
          ...source('RECORD_TCP_RETRANSMIT', 'tcpRetransmit', 'retransmits', 'Retransmissions, SYN-ACKs included.'),
          usage: 'tcpRetransmits',
        },
      ],
      variants: [
        {
          name: 'tracepoint',
          hooks: (kernel) => [
            nesting(kernel.tracepointArguments('tcp_retransmit_skb') > 2 ? 'on_retransmit_try' : 'on_retransmit'),
            'on_synack',
          ],
        },
      ],
    },
  ],
  decoders(layouts, { processes, tracker, resolved }) {
    const at = layouts.struct('tcp_record', {
      endpoints: 'bytes',
      error: 'u32',
      state: 'u32',
      elapsed_ns: 'u64',
      bytes_sent: 'u64',
      bytes_received: 'u64',
    });
    const later = layouts.has('tcp_record', 'backlog')
      ? layouts.struct('tcp_record', { rtt_eighths_us: 'u32', retransmits: 'u32', reset: 'u32', backlog: 'u32' })
      : undefined;
    const ends = layouts.struct(
      'tcp_endpoints',
      { local_address: 'bytes', remote_address: 'bytes', local_port: 'u16', remote_port: 'u16', netns_inode: 'u32' },
      at.endpoints,
    );
    const endpoints = (record: RecordView): Endpoints => ({
      localAddress: record.address(ends.local_address),
      localPort: record.u16(ends.local_port),
      remoteAddress: record.address(ends.remote_address),
      remotePort: record.u16(ends.remote_port),
      netnsInode: record.u32(ends.netns_inode),
    });
    const elapsed = (record: RecordView): number | undefined => optional(record.u64(at.elapsed_ns) / 1e9);
    const connect: Decoder = (record, occurrence) => {
      const { process, cgroupId } = occurrence;
      const errno = record.u32(at.error);
      if (process && errno === 0) processes.noteConnect(process);
      occurrence.cgroup = tracker.resolve(cgroupId);
      const both = endpoints(record);
      const value = Object.assign(both, {
        error: errno === 0 ? '' : errnoName(errno),
        latencySeconds: elapsed(record),
        remoteName: resolved.nameOf(occurrence.cgroup, both.remoteAddress),
      });
      return { case: 'tcpConnect', value };
    };
    return {
      RECORD_TCP_CONNECT: connect,
      RECORD_TCP_CONNECT_FAILURE: connect,
      RECORD_TCP_ACCEPT(record, { process }) {
        if (process) processes.noteConnect(process);
        return { case: 'tcpAccept', value: endpoints(record) };
      },
      RECORD_TCP_CLOSE(record, { process }) {
        if (process) processes.noteClose(process);
        const value = Object.assign(endpoints(record), {
          bytesSent: optionalBigInt(record.u64(at.bytes_sent)),
          bytesReceived: optionalBigInt(record.u64(at.bytes_received)),
          durationSeconds: elapsed(record),
          rttSeconds: later && (record.u32(later.rtt_eighths_us) / 8e6 || undefined),
          retransmits: later && record.u32(later.retransmits),
          reset: later && record.u32(later.reset) !== 0,
        });
        return { case: 'tcpClose', value };
      },
      ...(later && {
        RECORD_TCP_LISTEN(record) {
          const { localAddress, localPort, netnsInode } = endpoints(record);
          return {
            case: 'tcpListen',
            value: { localAddress, localPort, netnsInode, backlog: record.u32(later.backlog) },
          };
        },
      }),
      RECORD_TCP_RETRANSMIT: (record) => ({
        case: 'tcpRetransmit',
        value: Object.assign(endpoints(record), { state: STATES[record.u32(at.state)] ?? 'UNKNOWN' }),
      }),
    };
  },
});
