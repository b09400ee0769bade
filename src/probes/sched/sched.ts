import { Unsupported } from '../../common/errors.js';
import type { Btf } from '../../kernel/btf.js';
import { counter, family, histogram } from '../../metrics/family.js';
import { label, labelSet } from '../../metrics/labels.js';
import { wordOf } from '../../probing/cgroup-counters.js';
import { distributionIn, nanoseconds } from '../../probing/latency.js';
import { defineProbe } from '../../probing/probe.js';
import type { Cgroup } from '../../workloads/cgroups/cgroup.js';
import { Rivalry, type SavedStanding } from './rivalry.js';

const BOUNDS = [0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1];
const RIVALS_PER_CGROUP = 4;

const WAIT = histogram('cgwatch_runqueue_wait_seconds', 'Waits for a CPU after a wake-up or a preemption.');
const PREEMPTIONS = counter('cgwatch_preemptions_total', 'Times that a runnable thread lost its CPU, by cause.');
const NEIGHBOUR_WAIT = counter(
  'cgwatch_neighbour_wait_seconds_total',
  'Waiting caused by each of its worst neighbours.',
);

function schedInfoHooks(kernel: Btf): string[] {
  if (kernel.members('sched_info').has('last_queued') && kernel.members('cfs_rq').has('rq')) return ['on_switch'];
  throw new Unsupported(
    'the kernel keeps no sched_info',
    'use one built with CONFIG_SCHED_INFO and CONFIG_FAIR_GROUP_SCHED',
  );
}

function neighbourLabels({ row }: Cgroup): string {
  const { container, namespace, pod } = row.names;
  return labelSet({
    neighbour_container: container,
    neighbour_id: row.path,
    neighbour_namespace: namespace,
    neighbour_pod: pod,
  });
}

export const schedProbe = defineProbe({
  name: 'sched',
  needs: ['options', 'tracker', 'labels'],
  keeps: { totals: ['sched_waits', 'sched_rivals'], state: ['sched_slots', 'sched_tasks', 'sched_cpus'] },
  parts: [
    {
      name: 'waits',
      events: [],
      variants: [
        { name: 'sched_info', hooks: schedInfoHooks },
        {
          name: 'wakeups',
          caveat: 'also hooks every wake-up',
          hooks: ['on_timed_switch', 'on_wakeup', 'on_first_wakeup'],
        },
      ],
    },
  ],
  settings: ({ options }) => ({
    constants: { wait_bounds_ns: nanoseconds(BOUNDS) },
    mapSizes: { sched_waits: options.maxCgroups, sched_rivals: Math.max(4096, RIVALS_PER_CGROUP * options.maxCgroups) },
  }),
  aggregator(layouts, { tracker, labels }, maps) {
    const at = layouts.struct('waits', {
      buckets: 'bytes',
      total_ns: 'u64',
      own_preemptions: 'u64',
      quota_preemptions: 'u64',
    });
    const pair = layouts.struct('rivals', { victim_id: 'u64', culprit_id: 'u64' });
    const amounts = layouts.struct('rivalry', { preemptions: 'u64', wait_ns: 'u64' });
    const waits = maps.counters('sched_waits');
    const rivals = maps.map('sched_rivals');
    const rivalry = new Rivalry(tracker.table);
    const note = maps.note<SavedStanding[]>('rivalry');
    rivalry.restore(note?.read() ?? []);

    const tidy = (): void => {
      rivals.drain((key, value) => {
        const victim = tracker.resolve(key.u64(pair.victim_id))?.row ?? tracker.table.unattributed;
        rivalry.add(
          victim,
          tracker.resolve(key.u64(pair.culprit_id)),
          value.u64(amounts.preemptions),
          value.u64(amounts.wait_ns) / 1e9,
        );
      });
      rivalry.fade();
      note?.write(rivalry.save());
    };

    return {
      tidy,
      read() {
        tidy();
        const rows = [...waits.read()].map(([row, totals]) => {
          const words = totals.get(0) ?? [];
          const preemptions = { ...rivalry.preemptionsOf(row), quota: words[wordOf(at.quota_preemptions)] ?? 0 };
          preemptions.self += words[wordOf(at.own_preemptions)] ?? 0;
          return {
            row,
            labels: labels.of(row),
            wait: distributionIn(words, at, BOUNDS),
            preemptions,
            neighbours: rivalry.neighboursOf(row),
          };
        });
        const byRow = new Map(rows.map((entry) => [entry.row, entry]));
        return {
          families: [
            family(WAIT, rows, (entry, out) => out.histogram(entry.labels, entry.wait)),
            family(PREEMPTIONS, rows, (entry, out) => {
              for (const [cause, count] of Object.entries(entry.preemptions))
                out.series(entry.labels, count, label('by', cause));
            }),
            family(NEIGHBOUR_WAIT, rows, (entry, out) => {
              for (const { cgroup, seconds } of entry.neighbours)
                out.series(entry.labels, seconds, neighbourLabels(cgroup));
            }),
          ],
          usage(row) {
            const entry = byRow.get(row);
            if (!entry) return {};
            const neighbours = entry.neighbours.map(({ cgroup, seconds }) => ({
              workload: cgroup.workload,
              waitSeconds: seconds,
            }));
            return { runqueueWait: entry.wait, preemptions: entry.preemptions, neighbours };
          },
        };
      },
    };
  },
});
