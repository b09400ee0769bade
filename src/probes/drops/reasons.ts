import type { Btf } from '../../kernel/btf.js';
import type { Layouts } from '../../kernel/layout.js';

const PREFIX = 'SKB_DROP_REASON_';
const CORE_REASONS = 256;
const SUBSYSTEM_SHIFT = 16;

/** They occur in healthy traffic, or lose nothing that anyone waits for. */
const HARMLESS = `SKB_NOT_DROPPED_YET SKB_CONSUMED NOT_SPECIFIED SOCKET_CLOSE QUEUE_PURGE OTHERHOST DUP_FRAG
  PTYPE_ABSENT UNHANDLED_PROTO PACKET_SOCK_ERROR IPV6DISABLED IPV6_NDISC_NS_OTHERHOST
  TCP_FLAGS TCP_RESET TCP_CLOSE TCP_ABORT_ON_DATA TCP_OLD_DATA TCP_OFOMERGE TCP_OLD_SEQUENCE TCP_INVALID_SEQUENCE
  TCP_OLD_ACK TCP_RFC7323_PAWS_ACK TCP_RFC7323_TW_PAWS`.split(/\s+/);

/** The members of enum treatment, in order. */
enum Treatment {
  Counted,
  Ignored,
  IgnoredForTcp,
  FullBuffer,
}

const TREATMENTS: Record<string, Treatment> = {
  ...Object.fromEntries(HARMLESS.map((name) => [name, Treatment.Ignored])),
  // The kernel gives it to only some of them, and the accept_queues part counts all.
  TCP_LISTEN_OVERFLOW: Treatment.Ignored,
  // A refused connect has its own event, and a segment that follows a close is usual.
  NO_SOCKET: Treatment.IgnoredForTcp,
  SOCKET_RCVBUFF: Treatment.FullBuffer,
  PROTO_MEM: Treatment.FullBuffer,
};

/** An enum's members by the running kernel's numbers, which change from release to release. */
function namesIn(kernel: Btf, enumName: string, prefix: string): Map<number, string> {
  return new Map(Array.from(kernel.enumValues(enumName), ([name, number]) => [number, name.replace(prefix, '')]));
}

/** What the programs are to do with each of the kernel's reasons. */
export function treatments(kernel: Btf): number[] {
  const names = namesIn(kernel, 'skb_drop_reason', PREFIX);
  return Array.from({ length: CORE_REASONS }, (_, reason) => TREATMENTS[names.get(reason) ?? ''] ?? Treatment.Counted);
}

/** A module keeps its reasons' names to itself, so they go by the name of its subsystem. */
export function reasonNames(kernel: Btf, layouts: Layouts): (reason: number) => string {
  const own = layouts.constants('own_reason', 'OWN_').map(([name, reason]) => [reason, name.toUpperCase()] as const);
  const names = new Map([
    ...namesIn(kernel, 'qdisc_drop_reason', ''),
    ...namesIn(kernel, 'skb_drop_reason', PREFIX),
    ...own,
  ]);
  const subsystems = namesIn(kernel, 'skb_drop_reason_subsys', `${PREFIX}SUBSYS_`);
  return (reason) => names.get(reason) ?? subsystems.get(reason >>> SUBSYSTEM_SHIFT) ?? 'UNKNOWN';
}
