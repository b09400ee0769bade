// The network's troubles as events tell them: with names and peers, and also once they are over.
import { isDnsFailure } from '../common/dns.js';
import type { Finding } from './finding.js';
import { dnsTrouble, retransmitFinding } from './network.js';
import { commonestFirst, counted, countsOf, peerOf, span } from './phrases.js';
import type { Seen } from './runs.js';

/** The stretch that is judged, up to the latest failure. A trouble that is older than this may be over. */
const STRETCH_MS = 60_000;
const LEAST_SECONDS = 5;
/** One connection that loses this many so close together has stalled. */
const STALL = { retransmits: 3, withinMs: 10_000 };
const LEAST_FAILED_CONNECTS = 5;
const MOST_NAMED = 3;

const commonest = (names: string[]): string[] => commonestFirst(countsOf(names)).map(([name]) => name);
const listed = (names: string[]): string =>
  names.slice(0, MOST_NAMED).join(', ') + (names.length > MOST_NAMED ? ` and ${names.length - MOST_NAMED} more` : '');

function stretchTo<Item extends { timeMs: number }>(items: readonly Item[], last: Item): [Item[], seconds: number] {
  const stretch = items.filter(({ timeMs }) => timeMs <= last.timeMs && timeMs > last.timeMs - STRETCH_MS);
  return [stretch, Math.max(LEAST_SECONDS, (last.timeMs - (stretch[0] ?? last).timeMs) / 1000)];
}

function dated(finding: Finding, timeMs: number, nowMs: number, detail: string, facts: Finding['facts']): Finding {
  return {
    ...finding,
    severity: nowMs - timeMs > STRETCH_MS ? 'notice' : finding.severity,
    evidence: [...finding.evidence, detail],
    facts: { ...finding.facts, ...facts },
    timeMs,
  };
}

export function failedQueries(name: string, queries: readonly Seen<'dnsQuery'>[], nowMs: number): Finding | undefined {
  const last = queries.findLast(({ value }) => isDnsFailure(value.result));
  if (!last) return undefined;
  const [stretch, seconds] = stretchTo(queries, last);
  const finding = dnsTrouble({
    name,
    figures: { seconds, dnsQueries: countsOf(stretch.map(({ value }) => value.result)) },
  });
  const failed = stretch.map(({ value }) => value).filter(({ result }) => isDnsFailure(result));
  const [names, servers] = [commonest(failed.map((query) => query.name)), commonest(failed.map(peerOf))];
  const detail = `it asked ${listed(servers)} for ${listed(names)}`;
  return finding && dated(finding, last.timeMs, nowMs, detail, { name: names[0], server: servers[0] });
}

/** A port to which it keeps trying and has not connected since. Any address counts, as one may stand in for another. */
export function failedConnects(name: string, all: readonly Seen<'tcpConnect'>[], nowMs: number): Finding | undefined {
  const unanswered = new Map<number, Seen<'tcpConnect'>[]>();
  for (const seen of all) {
    const { remotePort, error } = seen.value;
    if (!error) unanswered.delete(remotePort);
    else if (!unanswered.get(remotePort)?.push(seen)) unanswered.set(remotePort, [seen]);
  }
  const [worst] = [...unanswered.values()]
    .flatMap((failed) => failed.slice(-1).map((last) => ({ last, stretch: stretchTo(failed, last) })))
    .filter(({ stretch: [failed] }) => failed.length >= LEAST_FAILED_CONNECTS)
    .sort((a, b) => b.last.timeMs - a.last.timeMs);
  if (!worst) return undefined;
  const [{ value, timeMs }, [failed, seconds]] = [worst.last, worst.stretch];
  const finding: Finding = {
    rule: 'connects',
    severity: 'warning',
    workload: name,
    summary: `It cannot connect to ${peerOf(value)}${value.remoteName && ` (${value.remoteName})`}`,
    evidence: [
      `${counted(failed.length, 'connect')} failed in ${span(seconds)}, and none to that port has worked since`,
    ],
    next: 'Check that the peer runs and listens there, and that no policy is in the way.',
    facts: { count: failed.length, peer: peerOf(value) },
    impact: 0,
  };
  return dated(finding, timeMs, nowMs, `the last ended with ${value.error}`, { error: value.error });
}

export function stalls(name: string, all: readonly Seen<'tcpRetransmit'>[], nowMs: number): Finding | undefined {
  const times = new Map<string, number[]>();
  let last: Seen<'tcpRetransmit'> | undefined;
  for (const seen of all) {
    const connection = `${seen.value.netnsInode} ${seen.value.localPort} ${peerOf(seen.value)}`;
    const recent = [...(times.get(connection) ?? []), seen.timeMs].slice(-STALL.retransmits);
    times.set(connection, recent);
    if (recent.length === STALL.retransmits && seen.timeMs - (recent[0] ?? 0) <= STALL.withinMs) last = seen;
  }
  if (!last) return undefined;
  const [stretch, seconds] = stretchTo(all, last);
  const peers = commonest(stretch.map(({ value }) => peerOf(value)));
  const detail = `to ${listed(peers)}${last.value.state === 'SYN_SENT' ? ', where a connect gets no answer' : ''}`;
  return dated(retransmitFinding(name, stretch.length, { seconds }), last.timeMs, nowMs, detail, { peer: peers[0] });
}
