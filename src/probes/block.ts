import { textOf } from '../common/text.js';
import type { Btf } from '../kernel/btf.js';
import { type BpfMap, numberKey } from '../kernel/map.js';
import type { Constants } from '../kernel/object.js';
import { counter, family, histogram } from '../metrics/family.js';
import { labelSet } from '../metrics/labels.js';
import { type Totals, wordOf } from '../probing/cgroup-counters.js';
import { distributionIn, nanoseconds } from '../probing/latency.js';
import { defineProbe, type Needs } from '../probing/probe.js';
import { hierarchyNumber } from '../workloads/cgroups/controllers.js';
import { idOf } from '../workloads/cgroups/hierarchies.js';
import { devicePath } from '../workloads/devices/names.js';

const BOUNDS = [0.0002, 0.001, 0.005, 0.025, 0.1, 1];
const ENTRIES_PER_CGROUP = 4;
const OPERATION_CODES = 256;
const PATH_SIZE = 1024;
/** As diskstats and io.stat group them. An empty flush reaches the device's queue as a write. */
const OPERATIONS = {
  REQ_OP_READ: 'read',
  REQ_OP_WRITE: 'write',
  REQ_OP_FLUSH: 'write',
  REQ_OP_WRITE_SAME: 'write',
  REQ_OP_WRITE_ZEROES: 'write',
  REQ_OP_ZONE_APPEND: 'write',
  REQ_OP_DISCARD: 'discard',
};

/** A request can complete in a task, a soft interrupt or a hard one. */
const COMPLETION = { program: 'on_complete', contexts: 3 };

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

/** Labels by the running kernel's numbers for operations, which differ between kernels, as does the enum's name. */
function operationLabels(kernel: Btf): Map<number | undefined, string> {
  const codes = new Map([...kernel.enumValues('req_opf'), ...kernel.enumValues('req_op')]);
  return new Map(Object.entries(OPERATIONS).map(([name, operation]) => [codes.get(name), operation]));
}

/** Looks up `device` labels by the keys of block_disks, whose entries never change. */
function diskLabels(disks: BpfMap): (key: number) => string {
  const known = new Map<number, string>();
  return (key) => {
    const name = known.has(key) ? undefined : disks.get(numberKey(key))?.copy().toString('latin1');
    if (name !== undefined) known.set(key, devicePath(textOf(name.replace(/\0.*/s, ''))));
    return known.get(key) ?? 'unknown';
  };
}

/** What lets the kernel notice the scope being made in a hierarchy other than the tracked one. */
function scopeConstants({
  kernel,
  ioOwners: { hierarchy },
  tracker,
}: Needs<'kernel' | 'ioOwners' | 'tracker'>): Constants {
  if (!hierarchy) return {};
  const { scope } = tracker.table.options;
  const isFollowed = hierarchy !== tracker.hierarchies.tracked && scope !== '/' && scope.length < PATH_SIZE;
  const path = Buffer.alloc(PATH_SIZE);
  return {
    io_controller: hierarchyNumber(kernel, hierarchy),
    io_root_id: idOf(hierarchy, '/') ?? 0,
    io_scope_path_size: isFollowed ? path.write(scope, 'latin1') : 0,
    io_scope_path: [...path],
    io_scope_depth: scope.split('/').length - 1,
  };
}

export const blockProbe = defineProbe({
  name: 'block',
  needs: ['options', 'kernel', 'tracker', 'ioOwners', 'labels'],
  keeps: { totals: ['block_requests', 'block_disks'] },
  parts: [{ name: 'requests', events: [], variants: [{ name: 'tracepoint', hooks: [COMPLETION, 'on_io_mkdir'] }] }],
  settings: (context) => ({
    constants: { latency_bounds_ns: nanoseconds(BOUNDS), ...scopeConstants(context) },
    mapSizes: { block_requests: ENTRIES_PER_CGROUP * context.options.maxCgroups },
  }),
  caveat: ({ ioOwners }) => ioOwners.shortfall,
  aggregator(layouts, { kernel, ioOwners, labels }, maps) {
    const at = layouts.struct('request_totals', { buckets: 'bytes', total_ns: 'u64', bytes: 'u64', errors: 'u64' });
    const requests = maps.counters('block_requests', (id) => ioOwners.resolve(id));
    const [operations, diskOf] = [operationLabels(kernel), diskLabels(maps.map('block_disks'))];
    // The second word of struct request_key.
    const describe = (detail: number): string =>
      labelSet({
        device: diskOf(Math.floor(detail / OPERATION_CODES)),
        operation: operations.get(detail % OPERATION_CODES) ?? 'other',
      });
    // The kernel sees the scope being made. This finds one that was there already, or was renamed into place.
    const findScope = (): void => {
      const id = ioOwners.scopeId;
      if (id !== undefined) maps.map('block_scope').set(Buffer.alloc(4), numberKey(id));
    };
    findScope();
    return {
      tidy: findScope,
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
});
