import { type Figures, isFrequent, type Subject, shareOf, total } from './figures.js';
import type { Finding } from './finding.js';
import { counted, cpus, known, percent, span } from './phrases.js';

const THROTTLED_SHARE = 0.25;
const LEAST_PERIODS = 5;
const PERIODS_PER_SECOND = 0.5;
/** A workload that waits less than this is not held up by a quota that it shares. */
const HELD_SHARE = 0.05;
const NEIGHBOUR_SHARE = 0.2;
const CONTENDED_SHARE = 0.4;
/** Many threads add up to long waits even if each runs at once, so waits must also be this much of the time run. */
const WAIT_PER_CPU_SECOND = 0.25;

const throttledShare = ({ cpuPeriods, cpuThrottledPeriods = 0 }: Figures): number =>
  cpuPeriods ? Math.min(1, cpuThrottledPeriods / cpuPeriods) : 0;
const isThrottled = (figures: Figures): boolean =>
  throttledShare(figures) >= THROTTLED_SHARE &&
  isFrequent(figures.cpuThrottledPeriods, LEAST_PERIODS, PERIODS_PER_SECOND, figures);
const waitOf = (figures: Figures): number | undefined => figures.cpuWaitSeconds ?? figures.cpuPressureSeconds;

function throttling(figures: Figures): string {
  const { cpuThrottledPeriods = 0, cpuPeriods = 0, seconds } = figures;
  return `throttled in ${Math.round(cpuThrottledPeriods)} of ${counted(cpuPeriods, 'period')} in ${span(seconds)}`;
}

function use(figures: Figures): string | undefined {
  const [{ cpuSeconds, seconds }, wait] = [figures, waitOf(figures)];
  const parts = known(
    cpuSeconds !== undefined && `used ${cpus(cpuSeconds / seconds)}`,
    wait && `waited ${span(wait)} for a CPU in ${span(seconds)}`,
  );
  return parts.length > 0 ? `it ${parts.join(' and ')}` : undefined;
}

const quotaOf = ({ cpuLimit }: Figures): string => (cpuLimit === undefined ? '' : ` of ${cpus(cpuLimit)}`);

function ownQuota({ name, figures }: Subject): Finding | undefined {
  if (!isThrottled(figures)) return undefined;
  const { cpuLimit, cpuSeconds = 0, seconds } = figures;
  const isBursty = cpuLimit !== undefined && cpuSeconds / seconds < cpuLimit / 2;
  return {
    rule: 'cpu-quota',
    severity: 'warning',
    workload: name,
    summary: `Its own CPU quota${quotaOf(figures)} throttles it`,
    evidence: known(throttling(figures), use(figures)),
    next: isBursty
      ? 'It is busy only part of the time, and then needs more. Raise or remove its CPU limit, or spread the work out.'
      : 'Raise or remove its CPU limit.',
    facts: { limitCpus: cpuLimit, throttledRatio: throttledShare(figures) },
    impact: throttledShare(figures),
  };
}

function parentQuota({ name, figures, parents = [] }: Subject): Finding | undefined {
  const stops = figures.preemptions?.quota;
  const isStopped = isFrequent(stops, LEAST_PERIODS, PERIODS_PER_SECOND, figures);
  const wait = waitOf(figures);
  const isHeld = isStopped || (wait === undefined ? figures.cpuSeconds : shareOf(wait, figures) >= HELD_SHARE);
  const parent = parents.find((above) => isThrottled(above.figures));
  const base = { rule: 'parent-cpu-quota', severity: 'warning', workload: name } as const;
  if (parent && isHeld) {
    return {
      ...base,
      summary: `The CPU quota${quotaOf(parent.figures)} of ${parent.name}, above it, throttles it`,
      evidence: known(`that cgroup was ${throttling(parent.figures)}`, use(figures)),
      next: 'Raise that limit, which all below it share. Raising its own will not help.',
      facts: {
        parent: parent.name,
        limitCpus: parent.figures.cpuLimit,
        throttledRatio: throttledShare(parent.figures),
      },
      impact: throttledShare(parent.figures),
    };
  }
  const isExplained = [figures, ...parents.map((above) => above.figures)].some((level) => level.cpuThrottledPeriods);
  if (!isStopped || isExplained || shareOf(wait, figures) < THROTTLED_SHARE) return undefined;
  return {
    ...base,
    summary: "A CPU quota above it, outside the agent's view, throttles it",
    evidence: known(`a quota stopped it ${counted(stops ?? 0, 'time')}`, use(figures)),
    next: "Look at cpu.max of the cgroups above the agent's scope.",
    facts: {},
    impact: shareOf(wait, figures),
  };
}

function isLong(waitSeconds: number, share: number, figures: Figures): boolean {
  return shareOf(waitSeconds, figures) >= share && waitSeconds >= WAIT_PER_CPU_SECOND * (figures.cpuSeconds ?? 0);
}

const lostShare = (waitSeconds: number, figures: Figures): number =>
  waitSeconds / Math.max(figures.seconds, waitSeconds + (figures.cpuSeconds ?? 0));

function neighbour({ name, figures }: Subject): Finding | undefined {
  const rivals = (figures.neighbours ?? []).toSorted((a, b) => b.waitSeconds - a.waitSeconds);
  const blamed = rivals.reduce((sum, { waitSeconds }) => sum + waitSeconds, 0);
  const [worst] = rivals;
  if (!worst || !isLong(blamed, NEIGHBOUR_SHARE, figures)) return undefined;
  const notable = rivals.filter(({ waitSeconds }) => waitSeconds >= blamed / 10);
  return {
    rule: 'cpu-neighbour',
    severity: 'warning',
    workload: name,
    summary: `A neighbour, ${worst.name}, takes its CPU`,
    evidence: known(
      ...notable.map((rival) => `${rival.name} kept it waiting ${span(rival.waitSeconds)}`),
      use(figures),
    ),
    next: 'Raise its CPU request or weight, or limit or move that neighbour.',
    facts: { neighbour: worst.name, waitSeconds: worst.waitSeconds },
    impact: lostShare(blamed, figures),
  };
}

/** Its own threads competing is no finding: that is a busy workload. */
function contention({ name, figures }: Subject): Finding | undefined {
  const [wait = 0, { preemptions }] = [waitOf(figures), figures];
  const byOthers = (preemptions?.container ?? 0) + (preemptions?.host ?? 0);
  const isByOthers = preemptions ? byOthers >= total(preemptions) / 2 : wait > (figures.cpuSeconds ?? 0);
  if (!isByOthers || !isLong(wait, CONTENDED_SHARE, figures)) return undefined;
  return {
    rule: 'cpu-contention',
    severity: 'notice',
    workload: name,
    summary: 'It waits for a CPU, and no one neighbour is to blame',
    evidence: known(
      use(figures),
      byOthers && `others caused ${percent(byOthers / total(preemptions))} of its preemptions`,
    ),
    next: "Its CPUs are full, perhaps with work outside the agent's scope. Raise its CPU request or weight, or move it.",
    facts: { waitSeconds: wait },
    impact: lostShare(wait, figures),
  };
}

export function cpuFindings(subject: Subject): (Finding | undefined)[] {
  const causes = [ownQuota(subject), parentQuota(subject), neighbour(subject)];
  return causes.some(Boolean) ? causes : [contention(subject)];
}
