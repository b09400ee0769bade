// What an answer could not take into account.
import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { GetStatusResponse } from '../../api/generated/cgwatch/v1/agent_pb.js';
import type { Usage } from '../../api/generated/cgwatch/v1/cgroups_pb.js';
import { GapReason } from '../../api/generated/cgwatch/v1/events_pb.js';
import { counted, span } from '../../findings/phrases.js';
import { eventsOf } from '../../findings/runs.js';
import type { History } from './history.js';
import { clockOf } from './search.js';

export interface Unseen {
  reason:
    | 'probe-off'
    | 'gap'
    | 'expired'
    | 'restart'
    | 'before-agent'
    | 'too-many-events'
    | 'events-unread'
    | 'no-ending'
    | 'no-counters'
    | 'no-pressure'
    | 'server-down'
    | 'other-node';
  text: string;
}

/** By probe, the parts that the rules need, and what they tell. */
const NEEDED: Record<string, [parts: string[], tells: string]> = {
  process: [['life', 'signals'], 'exits and signals'],
  cgroup: [['life'], 'starts and removals'],
  oom: [['kill'], 'the limit behind an OOM kill'],
  sched: [['waits'], 'neighbours'],
  block: [['requests'], 'disk latency'],
  tcp: [['connections', 'retransmits'], 'failed connects and retransmits'],
  dns: [['queries'], 'DNS queries'],
  drops: [['packets'], 'dropped packets'],
};

export function missingProbes({ probes }: GetStatusResponse): Unseen[] {
  const missing = Object.entries(NEEDED).filter(([name, [needed]]) => {
    const parts = probes.find((probe) => probe.name === name)?.parts ?? [];
    return !needed.every((wanted) => parts.some((part) => part.name === wanted && part.variant !== ''));
  });
  if (missing.length === 0) return [];
  const [names, told] = [missing.map(([name]) => name).join(', '), missing.map(([, [, tells]]) => tells).join('; ')];
  const which = missing.length > 1 ? `the probes ${names} are` : `the probe ${names} is`;
  return [{ reason: 'probe-off', text: `${told}: ${which} not running` }];
}

/** Where the agent's history begins, if it can tell. With pins and no journal it cannot, and a gap does. */
function historyStartMs({ startTime, journal, runResumed }: GetStatusResponse): number | undefined {
  const startMs = startTime && !runResumed ? timestampMs(startTime) : undefined;
  const oldestMs = journal?.oldestTime && timestampMs(journal.oldestTime);
  return oldestMs === undefined ? startMs : Math.min(oldestMs, startMs ?? oldestMs);
}

/** `birthMs` is when the workload was made, if events show that. Nothing before it can be missing. */
export function missingEvents(status: GetStatusResponse, history: History, sinceMs: number, birthMs: number): Unseen[] {
  const fromMs = Math.max(sinceMs, birthMs);
  const ago = (timeMs: number): string => `${span(Math.max(1, (clockOf(status) - timeMs) / 1000))} ago`;
  const unseen: Unseen[] = [];
  const gaps = eventsOf(history.events, 'gap').filter(({ timeMs, value }) =>
    value.reason === GapReason.EXPIRED ? !birthMs : timeMs >= fromMs,
  );
  const reasons = new Set(gaps.map(({ value }) => value.reason));
  const keep = status.journal ? 'a larger journal' : '--journal-dir';
  for (const reason of reasons) {
    const same = gaps.filter(({ value }) => value.reason === reason);
    const lastMs = same.at(-1)?.timeMs ?? 0;
    const count = same.reduce((sum, { value }) => sum + Number(value.count ?? 0), 0);
    const amount = same.some(({ value }) => value.countUnknown) ? 'events' : counted(count, 'event');
    const why = GapReason[reason]?.toLowerCase() ?? `reason ${reason}`;
    if (reason === GapReason.EXPIRED)
      unseen.push({ reason: 'expired', text: `the window's first events, which have expired; ${keep} keeps more` });
    else if (reason === GapReason.RESTART)
      unseen.push({ reason: 'restart', text: `what happened while the agent was down, until ${ago(lastMs)}` });
    else unseen.push({ reason: 'gap', text: `${amount} of the node, lost in a gap (${why}), last ${ago(lastMs)}` });
  }
  const startMs = historyStartMs(status);
  if (startMs !== undefined && startMs > fromMs && !reasons.has(GapReason.EXPIRED)) {
    const start = status.journal
      ? `the journal's start, ${ago(startMs)}`
      : `the agent's start, ${ago(startMs)}; it has no journal`;
    unseen.push({ reason: 'before-agent', text: `events before ${start}` });
  }
  if (history.thinnedUntilMs)
    unseen.push({
      reason: 'too-many-events',
      text: `exits and network events until ${ago(history.thinnedUntilMs)}: they are too many`,
    });
  if (history.problem) unseen.push({ reason: 'events-unread', text: `some or all events: ${history.problem}` });
  return unseen;
}

/** `usages` are those of the target's cgroups that still exist. */
export function missingFigures(usages: readonly Usage[], hasTotals: boolean): Unseen[] {
  if (usages.length === 0)
    return hasTotals
      ? []
      : [{ reason: 'no-counters', text: 'throttling, waits and drops: its counters went with its cgroup' }];
  if (usages.some(({ ioPressureSeconds }) => ioPressureSeconds !== undefined)) return [];
  return [
    {
      reason: 'no-pressure',
      text: 'time lost to reclaim or an I/O limit: the kernel gives no pressure figures (PSI) for it',
    },
  ];
}
