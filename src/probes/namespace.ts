import { NamespaceChangeReason } from '../api/generated/cgwatch/v1/events_pb.js';
import { Unsupported } from '../common/errors.js';
import type { Btf } from '../kernel/btf.js';
import type { Hook } from '../kernel/object.js';
import { counter } from '../metrics/family.js';
import { defineProbe, type EventSource } from '../probing/probe.js';
import { routed, syscallVariants } from '../probing/syscall-variant.js';
import { namespaceSlots } from '../workloads/processes/namespace-set.js';

const REASONS = ['CLONE', 'UNSHARE', 'SETNS', 'EXEC'] as const;

const events: EventSource[] = [
  {
    record: 'RECORD_NAMESPACE_CHANGE',
    kind: 'namespaceChange',
    counter: counter('cgwatch_namespace_changes_total', 'Calls that changed namespaces.'),
    rare: true,
  },
];

/** Returns are hooked first, so that every call whose entry is seen has its return seen too. */
function callHooks(entry: string, exit: string): (kernel: Btf) => Hook[] {
  return (kernel) => [
    ...[exit, entry].flatMap((side) => [
      `${side}_unshare`,
      process.arch === 'arm64' ? { program: `${side}_setns`, target: '__arm64_sys_setns' } : `${side}_setns`,
      ...(kernel.has('function', '__ia32_sys_setns') ? [`${side}_setns32`] : []),
    ]),
    `${entry}_switch`,
  ];
}

function unlessExecSwitches(kernel: Btf): Hook[] {
  if (kernel.has('function', 'exec_task_namespaces') || kernel.hasTracepoint('sched_prepare_exec')) {
    throw new Unsupported('exec can change the time namespace on this kernel', 'allow another variant');
  }
  return [];
}

export const namespaceProbe = defineProbe({
  name: 'namespace',
  needs: [],
  keeps: { state: ['ns_at_entry'] },
  parts: [
    {
      name: 'calls',
      events,
      variants: [
        { name: 'fexit', hooks: callHooks('fentry', 'fexit') },
        { name: 'kretprobe', hooks: callHooks('kprobe', 'kretprobe') },
        ...syscallVariants(
          routed({ unshare_exit: ['unshare'], setns_exit: ['setns'], namespace_enter: ['unshare', 'setns'] }),
        ),
      ],
    },
    { name: 'clone', events, variants: [{ name: 'tracepoint', hooks: ['on_clone'] }] },
    {
      name: 'exec',
      events,
      variants: [
        { name: 'tracepoint', hooks: ['before_exec'] },
        { name: 'fentry', hooks: ['fexit_exec', 'fentry_exec'] },
        { name: 'kprobe', hooks: ['kretprobe_exec', 'kprobe_exec'] },
        { name: 'unneeded', hooks: unlessExecSwitches },
      ],
    },
  ],
  decoders(layouts) {
    const at = layouts.struct('namespace_record', { reason: 'u32', before: 'bytes', after: 'bytes' });
    const slots = namespaceSlots(layouts);
    const reasons = new Map(
      REASONS.map((name) => [layouts.constant('namespace_reason', `REASON_${name}`), NamespaceChangeReason[name]]),
    );
    return {
      RECORD_NAMESPACE_CHANGE(record) {
        const changes = slots
          .map(({ type, index }) => ({
            type,
            oldInode: record.u32(at.before, index),
            newInode: record.u32(at.after, index),
          }))
          .filter(({ oldInode, newInode }) => oldInode !== newInode);
        return { case: 'namespaceChange', value: { reason: reasons.get(record.u32(at.reason)), changes } };
      },
    };
  },
});
