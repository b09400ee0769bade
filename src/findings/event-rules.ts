import type { Ending, Surroundings } from './ending.js';
import { exitEndings } from './exits.js';
import { type Finding, worstFirst } from './finding.js';
import { oomEndings } from './oom-kills.js';
import { span } from './phrases.js';
import { eventsOf, hasFailed, isSandbox, mainExit, type Run } from './runs.js';
import { failedConnects, failedQueries, stalls } from './traffic.js';

/** An end is no longer critical once the workload has run again for this long. */
const RECOVERED_MS = 600_000;
const LEAST_CLEAN_RESTARTS = 3;

function grouped<Item>(items: readonly Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** The kubelet restarts a container that has nothing to do, and calls that a crash loop too. */
function cleanRestarts(runs: readonly Run[]): Ending[] {
  const { podUid } = runs.at(-1)?.identity ?? {};
  const exits = runs
    .filter(({ identity, events }) => podUid && identity.podUid === podUid && eventsOf(events, 'signal').length === 0)
    .filter(({ identity }) => identity.role === 'container')
    .flatMap((run) => mainExit(run) ?? [])
    .filter((exit) => !hasFailed(exit));
  if (exits.length < LEAST_CLEAN_RESTARTS) return [];
  return exits.map(({ process, value, timeMs }) => ({
    rule: 'exited',
    severity: 'warning',
    summary: 'Exited with code 0, and was started again',
    evidence: [`${process?.comm} had run for ${span(value.durationSeconds)}`],
    next: 'Keep its program in the foreground, or run it as a Job.',
    facts: { process: process?.comm, pid: process?.pid, code: 0 },
    timeMs,
    cause: 'clean',
  }));
}

function findingsOf(workload: string, runs: readonly Run[], around: Surroundings): (Finding | undefined)[] {
  const endings = runs.flatMap((run) => {
    const ooms = oomEndings(run, around);
    return isSandbox(run) ? ooms : [...ooms, ...exitEndings(run, ooms)];
  });
  const inOrder = [...endings, ...cleanRestarts(runs)].sort((a, b) => a.timeMs - b.timeMs);
  const isRunning = runs.some(({ path }) => around.isRunning(path));
  const repeats = grouped(inOrder, ({ rule, cause }) => `${rule} ${cause}`).values();
  const told = Array.from(repeats, (same): Finding | undefined => {
    const [first, last] = [same[0], same.at(-1)];
    if (!first || !last) return undefined;
    const { cause, ...latest } = last;
    const hasRecovered = isRunning && around.nowMs - last.timeMs > RECOVERED_MS;
    return {
      ...latest,
      workload,
      severity: hasRecovered && last.severity === 'critical' ? 'warning' : last.severity,
      summary:
        last.summary +
        (same.length > 1 ? `, ${same.length} times in ${span((last.timeMs - first.timeMs) / 1000)}` : ''),
      facts: { ...last.facts, count: same.length },
      impact: 1,
    };
  });
  const events = runs.flatMap((run) => run.events);
  return [
    ...told,
    failedQueries(workload, eventsOf(events, 'dnsQuery'), around.nowMs),
    // Of one that has ended, its ending tells what failed before.
    isRunning ? failedConnects(workload, eventsOf(events, 'tcpConnect'), around.nowMs) : undefined,
    stalls(workload, eventsOf(events, 'tcpRetransmit'), around.nowMs),
  ];
}

/** The findings that rest on events, worst first. Runs with one name are restarts of one workload. */
export function eventFindings(runs: readonly Run[], around: Surroundings): Finding[] {
  const workloads = grouped(runs, ({ path }) => around.nameOf(path));
  const findings = [...workloads].flatMap(([name, own]) => findingsOf(name, own, around));
  return worstFirst(findings.filter((finding) => finding !== undefined));
}
