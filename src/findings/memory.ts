import { formatBytes } from '../common/units.js';
import { type Figures, isFrequent, type Measured, type Subject, shareOf } from './figures.js';
import type { Finding } from './finding.js';
import { counted, known, percent, span } from './phrases.js';

const PRESSURE_SHARE = 0.1;
const LEAST_REFAULTS = 500;
const REFAULTS_PER_SECOND = 250;
const NEAR_LIMIT = 0.9;
/** What thrashing is taken to cost where the kernel measures no pressure. */
const UNMEASURED_IMPACT = 0.5;

function isAtLimit({ memoryLimitBytes, memoryLimitHits, workingSetBytes = 0 }: Figures): boolean {
  return !!memoryLimitBytes && ((memoryLimitHits ?? 0) > 0 || workingSetBytes >= NEAR_LIMIT * memoryLimitBytes);
}

function limitOf({ name, figures }: Measured, isOwn: boolean): string {
  const limit = isAtLimit(figures) ? `memory limit of ${formatBytes(figures.memoryLimitBytes ?? 0)}` : 'memory.high';
  return isOwn ? `its ${limit}` : `the ${limit} of ${name}, above it`;
}

/** Page cache that fills a limit is usual, so reaching one is a finding only if the workload pays for it. */
export function memoryShortage(subject: Subject): Finding | undefined {
  const { name, figures, parents = [] } = subject;
  const pressure = shareOf(figures.memoryPressureSeconds, figures);
  const isThrashing = isFrequent(figures.refaults, LEAST_REFAULTS, REFAULTS_PER_SECOND, figures);
  if (pressure < PRESSURE_SHARE && !isThrashing) return undefined;
  const costs = known(
    pressure >= 0.01 && `it waited for memory ${percent(pressure)} of ${span(figures.seconds)}`,
    figures.refaults && `it needed ${counted(figures.refaults, 'evicted page')} again in ${span(figures.seconds)}`,
  );
  const facts = { pressureRatio: figures.memoryPressureSeconds && pressure, refaults: figures.refaults };
  // A parent's events include those of all below it, so they cannot show that its own memory.high was passed.
  const level = [subject, ...parents].find(
    (above) => isAtLimit(above.figures) || (above === subject && figures.hasPassedHigh),
  );
  if (!level) {
    if (pressure < PRESSURE_SHARE) return undefined;
    return {
      rule: 'memory-pressure',
      severity: 'warning',
      workload: name,
      summary: 'It waits for memory, though it is at no limit',
      evidence: costs,
      next: 'The node is short of memory, or a cgroup above it has passed memory.high. See "cgwatch top --sort memory".',
      facts,
      impact: pressure,
    };
  }
  const { workingSetBytes, memoryLimitBytes, memoryLimitHits } = level.figures;
  const isOwn = level === subject;
  const state = known(
    workingSetBytes !== undefined && `the working set is ${formatBytes(workingSetBytes)}`,
    memoryLimitHits && `the limit was reached ${counted(memoryLimitHits, 'time')}`,
  );
  const reading = isThrashing ? shareOf(figures.ioPressureSeconds, figures) : 0;
  return {
    rule: 'memory-reclaim',
    severity: 'warning',
    workload: name,
    summary: `It is slowed by reclaim at ${limitOf(level, isOwn)}`,
    evidence: known(...costs, state.join(', and ')),
    next: `Raise ${isOwn ? 'its' : 'that'} memory limit, or make it use less.`,
    facts: { ...facts, parent: isOwn ? undefined : level.name, limitBytes: memoryLimitBytes, workingSetBytes },
    impact: figures.memoryPressureSeconds === undefined ? UNMEASURED_IMPACT : Math.max(pressure, reading),
  };
}

/** A counter knows neither the victim nor the limit. Events do. */
export function countedKills({ name, figures }: Subject): Finding | undefined {
  const { oomKills, memoryLimitBytes, seconds } = figures;
  if (!oomKills) return undefined;
  return {
    rule: 'oom',
    severity: 'critical',
    workload: name,
    summary: 'It lost a process to the OOM killer',
    evidence: known(
      `${counted(oomKills, 'kill')} in ${span(seconds)}`,
      memoryLimitBytes && `its memory limit is ${formatBytes(memoryLimitBytes)}`,
    ),
    next: "Compare its peak memory with its limit, its pod's and the node's memory.",
    facts: { count: oomKills, limitBytes: memoryLimitBytes },
    impact: 1,
  };
}
