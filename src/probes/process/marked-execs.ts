import { type BpfMap, numberKey } from '../../kernel/map.js';
import { counter, family } from '../../metrics/family.js';
import { label } from '../../metrics/labels.js';
import type { Aggregator, Needs, ProbeMaps } from '../../probing/probe.js';
import { MARKS } from '../../workloads/processes/marks.js';

const MARKED = counter('cgwatch_process_marked_execs_total', 'Execs whose process has this mark.');

/** What finds no room is counted for no cgroup. */
function countIn(map: BpfMap, cgroupId: number): void {
  const key = [numberKey(cgroupId), numberKey(0)].find((candidate) => map.addZeros(candidate));
  if (key) map.set(key, numberKey((map.get(key)?.word(0) ?? 0) + 1));
}

/** The kernel counts most marks, whether or not the event reaches the agent. Unknown digests are the agent's to count. */
export function markedExecs({ labels, hasher }: Needs<'labels' | 'hasher'>, maps: ProbeMaps): Aggregator {
  const marked = maps.counters('marked_execs');
  const unknown = hasher?.hasList ? maps.counters('unknown_digests') : undefined;
  if (hasher && unknown) {
    unknown.map.addZeros(numberKey(0));
    hasher.onUnknown = (cgroupId) => countIn(unknown.map, cgroupId);
  }
  return {
    read() {
      const series = [marked, unknown].flatMap((counters) =>
        [...(counters?.read() ?? [])].flatMap(([row, byMark]) =>
          [...byMark].flatMap(([index, [count]]) => {
            const mark = counters === marked ? MARKS[index] : 'unknown_digest';
            return mark && count ? [{ row: labels.of(row), count, extra: label('mark', mark) }] : [];
          }),
        ),
      );
      return { families: [family(MARKED, series, ({ row, count, extra }, out) => out.series(row, count, extra))] };
    },
  };
}
