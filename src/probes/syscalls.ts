import { glob } from '../common/glob.js';
import { type BpfMap, numberKey } from '../kernel/map.js';
import { syscallNames } from '../kernel/syscall-names.js';
import { counter, family, type Metric } from '../metrics/family.js';
import { label } from '../metrics/labels.js';
import { wordOf } from '../probing/cgroup-counters.js';
import { defineProbe, type ProbeOptions } from '../probing/probe.js';
import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { CgroupTable } from '../workloads/cgroups/table.js';

const ENTRIES_PER_CGROUP = 8;
const LEAST_ENTRIES = 1024;

const CALLS = counter('cgwatch_syscalls_total', 'Syscalls made.');
const ERRORS = counter('cgwatch_syscall_errors_total', 'Syscalls that returned an error.');
const TIME = counter('cgwatch_syscall_seconds_total', 'Time in syscalls that have returned, sleep included.');

function isLimited({ syscallCgroup, syscallPod }: ProbeOptions): boolean {
  return syscallCgroup.length + syscallPod.length > 0;
}

/** Keeps the kernel's list of chosen cgroups true. Returns a function that looks at all cgroups again. */
function followChoice(options: ProbeOptions, table: CgroupTable, map: BpfMap): () => void {
  const pods = options.syscallPod.map(glob);
  const chosen = new Set<Cgroup>();
  const consider = (cgroup: Cgroup): void => {
    const { namespace, pod } = cgroup.row.names;
    const wanted =
      options.syscallCgroup.includes(cgroup.path) || (pod !== '' && pods.some((test) => test(`${namespace}/${pod}`)));
    if (wanted && !chosen.has(cgroup) && map.addZeros(numberKey(cgroup.id))) chosen.add(cgroup);
  };
  table.on('added', consider);
  table.on('removed', (cgroup) => {
    if (chosen.delete(cgroup)) map.take(numberKey(cgroup.id));
  });
  const considerAll = (): void => {
    for (const cgroup of table.live()) consider(cgroup);
  };
  considerAll();
  return considerAll;
}

export const syscallsProbe = defineProbe({
  name: 'syscalls',
  needs: ['options', 'tracker', 'labels'],
  keeps: { totals: ['syscall_totals'], state: ['open_calls'] },
  offByDefault: true,
  parts: [
    {
      name: 'calls',
      events: [],
      variants: [
        {
          name: 'tracepoint',
          caveat: 'slows every syscall on the machine',
          hooks: ['on_enter', 'on_return', 'on_thread_exit'],
        },
      ],
    },
  ],
  settings: ({ options }) => ({
    constants: { only_chosen: Number(isLimited(options)) },
    mapSizes: {
      chosen_cgroups: options.maxCgroups,
      syscall_totals: Math.max(LEAST_ENTRIES, ENTRIES_PER_CGROUP * options.maxCgroups),
    },
  }),
  aggregator(layouts, { options, tracker, labels }, maps) {
    const at = layouts.struct('syscall_totals', { calls: 'u64', errors: 'u64', total_ns: 'u64' });
    const totals = maps.counters('syscall_totals');
    const names = syscallNames();
    for (const [name, number] of layouts.constants('syscall_group', 'SYSCALL_')) names[number] = name;
    return {
      namesChanged: isLimited(options) ? followChoice(options, tracker.table, maps.map('chosen_cgroups')) : undefined,
      read() {
        const series = [...totals.read()].flatMap(([row, byNumber]) =>
          [...byNumber].map(([number, words]) => ({
            row: labels.of(row),
            extra: label('syscall', names[number] ?? `syscall_${number}`),
            words,
          })),
        );
        const column = (metric: Metric, word: number, divisor = 1) =>
          family(metric, series, ({ row, extra, words }, out) => out.series(row, (words[word] ?? 0) / divisor, extra));
        return {
          families: [
            column(CALLS, wordOf(at.calls)),
            column(ERRORS, wordOf(at.errors)),
            column(TIME, wordOf(at.total_ns), 1e9),
          ],
        };
      },
    };
  },
});
