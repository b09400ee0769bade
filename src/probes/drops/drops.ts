import { Unsupported } from '../../common/errors.js';
import type { Btf } from '../../kernel/btf.js';
import type { Hook } from '../../kernel/object.js';
import { counter, family } from '../../metrics/family.js';
import { labelSet } from '../../metrics/labels.js';
import type { Totals } from '../../probing/cgroup-counters.js';
import { defineProbe } from '../../probing/probe.js';
import { FIRST_NAMESPACE, hostNamespace, NamespaceOwners } from './namespace-owners.js';
import { reasonNames, treatments } from './reasons.js';

const ENTRIES_PER_CGROUP = 4;

const DROPS = counter('cgwatch_packet_drops_total', "IP packets that the kernel dropped, by the kernel's reason.");

/** A packet can be freed in a task, a soft interrupt or a hard one. */
function dropHooks(kernel: Btf): Hook[] {
  const count = kernel.tracepointArguments('kfree_skb');
  if (count < 3) throw new Unsupported('the kernel gives no reasons for drops', 'use Linux 5.17 or later');
  return count > 3 ? [{ program: 'on_drop_at', contexts: 3 }] : [{ program: 'on_drop', contexts: 3 }, 'on_full_buffer'];
}

function handshakeHooks(type: string): (kernel: Btf) => string[] {
  return (kernel) => {
    const steps = kernel.has('function', 'tcp_v6_syn_recv_sock') ? ['syn', 'ack_v4', 'ack_v6'] : ['syn', 'ack_v4'];
    return steps.map((step) => `${type}_${step}`);
  };
}

export const dropsProbe = defineProbe({
  name: 'drops',
  needs: ['options', 'kernel', 'tracker', 'files', 'proc', 'labels', 'scope'],
  keeps: { totals: ['packet_drops'], state: ['drop_listeners', 'buffer_counted'] },
  parts: [
    {
      name: 'packets',
      events: [],
      variants: [
        { name: 'tracepoint', hooks: dropHooks },
        { name: 'buffers', caveat: 'counts only what a full UDP buffer drops', hooks: ['on_full_buffer'] },
      ],
    },
    {
      name: 'accept_queues',
      events: [],
      variants: [
        { name: 'fentry', hooks: handshakeHooks('fentry') },
        { name: 'kprobe', hooks: handshakeHooks('kprobe') },
        {
          name: 'tracepoint',
          caveat: 'counts all that a listener drops, and finds an older one only at its next connection',
          hooks: [{ program: 'on_listener', contexts: 2 }, 'poll_listener'],
        },
      ],
    },
  ],
  settings: ({ options, kernel, proc, scope }) => ({
    constants: {
      treatments: treatments(kernel),
      hears_of_ipv6: Number(kernel.tracepointArguments('udp_fail_queue_rcv_skb') > 2),
      host_netns_inode: hostNamespace(proc),
      observes_host: Number(scope === '/'),
    },
    mapSizes: { packet_drops: ENTRIES_PER_CGROUP * options.maxCgroups },
  }),
  aggregator(layouts, { kernel, tracker, files, proc, labels, scope }, maps) {
    const owners = new NamespaceOwners(tracker.table, files, proc, hostNamespace(proc), maps.note('namespace_owners'));
    const drops = maps.counters('packet_drops', (id) =>
      id < FIRST_NAMESPACE ? tracker.resolve(id) : owners.resolve(id),
    );
    const [namespaces, listeners] = [maps.map('drop_namespaces'), maps.map('drop_listeners')];
    const [nameOf, poll] = [reasonNames(kernel, layouts), maps.program('poll_listener')];
    const byName = (totals: Totals): Record<string, number> => {
      const counts: Record<string, number> = {};
      for (const [reason, [packets = 0]] of totals) counts[nameOf(reason)] = (counts[nameOf(reason)] ?? 0) + packets;
      return counts;
    };
    return {
      tick() {
        namespaces.drain((key) => owners.resolve(key.word(0)));
        owners.tidy();
      },
      read() {
        listeners.forEach((key) => {
          poll(key.copy());
        });
        const rows = drops.read();
        // A namespace that no workload of the scope is in may well be outside it.
        const series = [...rows].filter(([row]) => scope === '/' || row !== tracker.table.unattributed);
        return {
          families: [
            family(DROPS, series, ([row, totals], out) => {
              for (const [reason, count] of Object.entries(byName(totals)))
                out.series(labels.of(row), count, labelSet({ reason }));
            }),
          ],
          usage: (row) => ({ packetDrops: byName(rows.get(row) ?? new Map()) }),
        };
      },
    };
  },
});
