import { Unsupported } from '../common/errors.js';
import { counter, family, histogram } from '../metrics/family.js';
import { labelSet } from '../metrics/labels.js';
import { idOf } from '../workloads/hierarchies.js';
import { type Totals, wordOf } from './cgroup-counters.js';
import { distributionIn, nanoseconds } from './latency.js';
import type { Probe } from './probe.js';

const BOUNDS = [0.0002, 0.001, 0.005, 0.025, 0.1, 1];
const ENTRIES_PER_CGROUP = 4;
const MINORS = 2 ** 20;
/** By the kernel's enum req_op. An empty flush reaches the device's queue as a write. */
const OPERATIONS = ['read', 'write', 'write', 'discard'];

const LATENCY = histogram(
  'cgwatch_block_io_latency_seconds',
  'Block requests, from their creation to their completion.',
);
const BYTES = counter('cgwatch_block_io_bytes_total', 'Bytes of block requests that succeeded.');
const ERRORS = counter('cgwatch_block_io_errors_total', 'Block requests that failed.');

/** Sums the entries that share a name. */
function merge(totals: Totals, nameOf: (detail: number) => string): Map<string, number[]> {
  const merged = new Map<string, number[]>();
  for (const [detail, words] of totals) {
    const name = nameOf(detail);
    merged.set(name, merged.get(name)?.map((word, index) => word + (words[index] ?? 0)) ?? words);
  }
  return merged;
}

export const blockProbe: Probe = {
  name: 'block',
  parts: [{ name: 'requests', events: [], variants: [{ name: 'tracepoint', hooks: ['on_complete'] }] }],
  settings({ options, ioOwners, tracker }) {
    const scopeId = ioOwners.hierarchy && idOf(ioOwners.hierarchy, tracker.table.options.scope);
    if (scopeId === undefined) {
      throw new Unsupported('the scope is not in the blkio hierarchy', 'make a cgroup with the same path there');
    }
    return {
      constants: { latency_bounds_ns: nanoseconds(BOUNDS), io_scope_id: scopeId },
      mapSizes: { block_requests: ENTRIES_PER_CGROUP * options.maxCgroups },
    };
  },
  aggregator(layouts, { ioOwners, devices, labels }, maps) {
    const at = layouts.struct('request_totals', { buckets: 'bytes', total_ns: 'u64', bytes: 'u64', errors: 'u64' });
    const requests = maps.counters('block_requests', (id) => ioOwners.resolve(id));
    // The second word of struct request_key: the device below, the operation above.
    const describe = (detail: number): string => {
      const device = detail % 2 ** 32;
      return labelSet({
        device: devices.nameOf(`${Math.floor(device / MINORS)}:${device % MINORS}`),
        operation: OPERATIONS[Math.floor(detail / 2 ** 32)] ?? 'other',
      });
    };
    return {
      read() {
        const rows = requests.read();
        const series = [...rows].flatMap(([row, totals]) =>
          [...merge(totals, describe)].map(([extra, words]) => ({ row: labels.of(row), extra, words })),
        );
        return {
          families: [
            family(LATENCY, series, ({ row, extra, words }, out) =>
              out.histogram(row, distributionIn(words, at, BOUNDS), extra),
            ),
            family(BYTES, series, ({ row, extra, words }, out) => out.series(row, words[wordOf(at.bytes)] ?? 0, extra)),
            family(ERRORS, series, ({ row, extra, words }, out) =>
              out.series(row, words[wordOf(at.errors)] ?? 0, extra),
            ),
          ],
          usage(row) {
            const all = merge(rows.get(row) ?? new Map(), () => 'all').get('all');
            return all ? { blockLatency: distributionIn(all, at, BOUNDS) } : {};
          },
        };
      },
    };
  },
};
