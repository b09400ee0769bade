import type { Layouts } from '../../kernel/layout.js';
import { counter, family, histogram } from '../../metrics/family.js';
import { labelSet } from '../../metrics/labels.js';
import type { Totals } from '../../probing/cgroup-counters.js';
import { distributionIn, nanoseconds } from '../../probing/latency.js';
import { defineProbe } from '../../probing/probe.js';
import { answerOf, questionOf } from './message.js';

const BOUNDS = [0.0005, 0.002, 0.01, 0.05, 0.25, 1, 5];
const TIMEOUT_NS = 5e9;
const ENTRIES_PER_CGROUP = 4;
const PORT = 53;
const CODES = 'NOERROR FORMERR SERVFAIL NXDOMAIN NOTIMP REFUSED YXDOMAIN YXRRSET NXRRSET NOTAUTH NOTZONE'.split(' ');
/** A workload that has asked anything has these series, so that `rate` sees its first failure. */
const USUAL_RESULTS = ['NOERROR', 'NXDOMAIN', 'SERVFAIL', 'TIMEOUT'];

const QUERIES = counter('cgwatch_dns_queries_total', 'DNS queries over UDP that have ended, by result.');
const LATENCY = histogram('cgwatch_dns_latency_seconds', 'DNS queries that were answered, from query to answer.');

/** Names the members of enum dns_result, and the codes before them. */
function resultNames(layouts: Layouts): (result: number) => string {
  const timeout = layouts.constant('dns_result', 'DNS_TIMEOUT');
  return (result) => (result === timeout ? 'TIMEOUT' : (CODES[result] ?? `RCODE${result}`));
}

export const dnsProbe = defineProbe({
  name: 'dns',
  needs: ['options', 'pageSize', 'clock', 'tracker', 'labels', 'resolved'],
  keeps: { totals: ['dns_results'], state: ['dns_waiting', 'dns_clients'] },
  parts: [
    {
      name: 'queries',
      events: [{ record: 'RECORD_DNS_QUERY', kind: 'dnsQuery' }],
      variants: [
        { name: 'fentry', hooks: ['fentry_answer', 'on_query', 'expire'] },
        {
          name: 'tracepoint',
          caveat: "sees answers at the namespace's device, so those that bypass it, as with ipvlan, are timeouts",
          hooks: ['on_wire_answer', 'on_wire_query', 'expire'],
        },
        {
          name: 'kprobe',
          caveat: 'slows every UDP packet most',
          onlyIfForced: true,
          hooks: ['kprobe_answer', 'on_raw_query', 'expire'],
        },
      ],
    },
  ],
  settings: ({ options, pageSize }) => ({
    constants: { latency_bounds_ns: nanoseconds(BOUNDS), page_size: pageSize },
    mapSizes: { dns_results: ENTRIES_PER_CGROUP * options.maxCgroups },
  }),
  decoders(layouts, { tracker, resolved }) {
    const at = layouts.struct('dns_record', { latency_ns: 'u64', result: 'u32', answer: 'bytes' });
    const query = layouts.struct('dns_query', {
      server: 'bytes',
      netns_inode: 'u32',
      question_size: 'u32',
      question: 'bytes',
    });
    const nameOf = resultNames(layouts);
    return {
      RECORD_DNS_QUERY(record, occurrence) {
        const question = questionOf(record.bytes(query.question, record.u32(query.question_size)));
        const result = nameOf(record.u32(at.result));
        const answer = result === 'TIMEOUT' ? undefined : answerOf(record.bytes(at.answer, record.size - at.answer));
        occurrence.cgroup = tracker.resolve(occurrence.cgroupId);
        for (const address of answer?.answers ?? []) resolved.learn(occurrence.cgroup, address, question.name);
        const value = Object.assign(question, answer, {
          result,
          latencySeconds: answer && record.u64(at.latency_ns) / 1e9,
          remoteAddress: record.address(query.server),
          remotePort: PORT,
          netnsInode: record.u32(query.netns_inode),
        });
        return { case: 'dnsQuery', value };
      },
    };
  },
  aggregator(layouts, { clock, labels }, maps) {
    const at = layouts.struct('result_totals', { buckets: 'bytes', total_ns: 'u64' });
    const sentAt = layouts.field('record_header', 'time_ns', 'u64');
    const [results, waiting, expire] = [maps.counters('dns_results'), maps.map('dns_waiting'), maps.program('expire')];
    const nameOf = resultNames(layouts);
    const summarise = (totals: Totals) => {
      const counts = new Map(USUAL_RESULTS.map((result) => [result, 0]));
      let answered: number[] = [];
      for (const [code, words] of totals) {
        const { counts: buckets } = distributionIn(words, at, BOUNDS);
        counts.set(
          nameOf(code),
          buckets.reduce((total, count) => total + count),
        );
        if (nameOf(code) !== 'TIMEOUT') answered = words.map((word, index) => word + (answered[index] ?? 0));
      }
      return { counts, latency: answered.length > 0 ? distributionIn(answered, at, BOUNDS) : undefined };
    };
    return {
      tick() {
        const due = clock.sinceBootNs() - TIMEOUT_NS;
        const overdue: { key: Buffer; sentNs: number }[] = [];
        waiting.forEach((key, query) => {
          if (query.u64(sentAt) <= due) overdue.push({ key: key.copy(), sentNs: query.u64(sentAt) });
        });
        for (const { key } of overdue.sort((a, b) => a.sentNs - b.sentNs)) expire(key);
      },
      read() {
        const rows = new Map(Array.from(results.read(), ([row, totals]) => [row, summarise(totals)]));
        const series = [...rows];
        return {
          families: [
            family(QUERIES, series, ([row, { counts }], out) => {
              for (const [result, count] of counts) out.series(labels.of(row), count, labelSet({ result }));
            }),
            family(LATENCY, series, ([row, { latency }], out) => latency && out.histogram(labels.of(row), latency)),
          ],
          usage(row) {
            const { counts, latency } = rows.get(row) ?? {};
            return counts ? { dnsQueries: Object.fromEntries(counts), dnsLatency: latency } : {};
          },
        };
      },
    };
  },
});
