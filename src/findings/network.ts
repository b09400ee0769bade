import { isDnsFailure } from '../common/dns.js';
import { type Figures, isFrequent, type Measured, shareOf, total } from './figures.js';
import type { Finding } from './finding.js';
import { commonestFirst, counted, known, span } from './phrases.js';

const FAILED_SHARE = 0.05;
const SLOW_ANSWER_SECONDS = 0.5;
const LEAST_ANSWERS = 3;
/** What a resolver waits before it tries again, and TCP at the least. */
const DNS_TIMEOUT_SECONDS = 5;
const RETRANSMIT_SECONDS = 0.2;
const LEAST_PACKETS = 5;
const DROPS_PER_SECOND = 0.1;
const RETRANSMITS_PER_SECOND = 1;
/** Nothing tells how many packets got through, so their loss never outranks a measured loss of more than this. */
const MOST_PACKET_IMPACT = 0.5;

const DROP_ADVICE: [reason: RegExp, next: string][] = [
  [/^TCP_LISTEN_OVERFLOW$/, 'Its accept queue is full. Make it accept faster, or raise its backlog and somaxconn.'],
  [/^SOCKET_RCVBUFF$/, 'A receive buffer is full. Make it read faster, or raise SO_RCVBUF.'],
  [/^PROTO_MEM$/, 'Sockets are out of memory. Check its memory limit, net.ipv4.udp_mem and tcp_mem.'],
  [/^NETFILTER_DROP$/, 'Check network policies and firewall rules, and whether the connection table is full.'],
  [/^NO_SOCKET$/, 'UDP arrives at a port where nothing listens. Check the port, or look for answers that come late.'],
  [/^QDISC/, "A device's queue is full. Look for a bandwidth limit."],
];

export const packetImpact = (count: number, figures: Figures): number =>
  Math.min(MOST_PACKET_IMPACT, shareOf(count * RETRANSMIT_SECONDS, figures));

export function dnsTrouble({ name, figures }: Measured): Finding | undefined {
  const failures = commonestFirst(figures.dnsQueries).filter(([result]) => isDnsFailure(result));
  const [queries, failed] = [total(figures.dnsQueries), total(Object.fromEntries(failures))];
  const { count = 0, seconds = 0 } = figures.dnsAnswers ?? {};
  const isFailing = failed > 0 && failed >= FAILED_SHARE * queries;
  const isSlow = count >= LEAST_ANSWERS && seconds / count >= SLOW_ANSWER_SECONDS;
  if (!isFailing && !isSlow) return undefined;
  const result = isFailing ? failures[0]?.[0] : undefined;
  const timeouts = figures.dnsQueries?.TIMEOUT ?? 0;
  const verb = result === 'TIMEOUT' ? 'time out' : result ? `fail with ${result}` : 'are slow';
  const results = failures.map(([each, times]) => `${Math.round(times)} ${each}`).join(', ');
  return {
    rule: 'dns',
    severity: 'warning',
    workload: name,
    summary: `Its DNS queries ${verb}`,
    evidence: known(
      failed && `${results} of ${counted(queries, 'query', 'queries')} in ${span(figures.seconds)}`,
      isSlow && `an answer took ${span(seconds / count)} on average`,
    ),
    next:
      result === 'TIMEOUT'
        ? 'Check that the DNS server is up and drops nothing, and that no policy blocks UDP port 53.'
        : 'Check the DNS server, and those that it forwards to.',
    facts: { result, failed, queries },
    impact: Math.max(shareOf(timeouts * DNS_TIMEOUT_SECONDS + seconds, figures), failed / Math.max(1, queries)),
  };
}

export function packetDrops({ name, figures }: Measured): Finding | undefined {
  const [count, reasons] = [total(figures.packetDrops), commonestFirst(figures.packetDrops)];
  if (!isFrequent(count, LEAST_PACKETS, DROPS_PER_SECOND, figures)) return undefined;
  const reason = reasons[0]?.[0] ?? '';
  const list = reasons.slice(0, 3).map(([each, times]) => `${Math.round(times)} ${each}`);
  return {
    rule: 'packet-drops',
    severity: 'warning',
    workload: name,
    summary: `The kernel drops its packets: ${reason}`,
    evidence: [`${list.join(', ')} in ${span(figures.seconds)}`],
    next:
      DROP_ADVICE.find(([pattern]) => pattern.test(reason))?.[1] ?? "Look the reason up in the kernel's dropreason.h.",
    facts: { reason, count },
    impact: packetImpact(count, figures),
  };
}

export function retransmitFinding(workload: string, count: number, figures: Figures): Finding {
  return {
    rule: 'retransmits',
    severity: 'warning',
    workload,
    summary: 'Its TCP segments are lost, and sent again',
    evidence: [`${counted(count, 'retransmission')} in ${span(figures.seconds)}`],
    next: 'Look for drops at the peer and on the way there: a full queue, a policy or a bad link.',
    facts: { count },
    impact: packetImpact(count, figures),
  };
}

export function retransmits({ name, figures }: Measured): Finding | undefined {
  const { tcpRetransmits: count = 0 } = figures;
  const isMany = isFrequent(count, LEAST_PACKETS, RETRANSMITS_PER_SECOND, figures);
  return isMany ? retransmitFinding(name, count, figures) : undefined;
}
