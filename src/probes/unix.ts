import { textOf } from '../common/text.js';
import { counter } from '../metrics/family.js';
import { defineProbe } from '../probing/probe.js';
import { routed, syscallVariants } from '../probing/syscall-variant.js';

const SOCKET_TYPES: Record<number, string> = { 1: 'stream', 2: 'dgram', 5: 'seqpacket' };

/** A path ends at its first NUL. An abstract name starts with one and may hold more, each shown as "@" as in `ss`. */
function addressText(raw: string): string {
  return textOf(raw.startsWith('\0') ? raw.replaceAll('\0', '@') : (raw.split('\0')[0] ?? ''));
}

export const unixProbe = defineProbe({
  name: 'unix',
  needs: [],
  keeps: { state: ['unix_dialled'] },
  parts: [
    {
      name: 'connect',
      events: [
        {
          record: 'RECORD_UNIX_CONNECT',
          kind: 'unixConnect',
          counter: counter('cgwatch_unix_connects_total', 'Connects to Unix sockets.'),
          rare: true,
        },
      ],
      variants: [
        { name: 'fexit', hooks: ['fentry_stream', 'fexit_admit', 'fexit_dgram'] },
        {
          name: 'kretprobe',
          hooks: ['kretprobe_stream', 'kprobe_stream', 'kprobe_admit', 'kretprobe_dgram', 'kprobe_dgram'],
        },
        ...syscallVariants(routed({ connect_exit: ['connect'] }), '32-bit callers and connects through io_uring'),
      ],
    },
  ],
  decoders(layouts) {
    const at = layouts.struct('unix_record', {
      peer_pid: 'u32',
      type: 'u16',
      path_size: 'u8',
      bound_path_size: 'u8',
      path: 'bytes',
      bound_path: 'bytes',
    });
    return {
      RECORD_UNIX_CONNECT: (record) => ({
        case: 'unixConnect',
        value: {
          path: addressText(record.raw(at.path, record.u8(at.path_size))),
          boundPath: addressText(record.raw(at.bound_path, record.u8(at.bound_path_size))),
          type: SOCKET_TYPES[record.u16(at.type)],
          peerPid: record.u32(at.peer_pid),
        },
      }),
    };
  },
});
