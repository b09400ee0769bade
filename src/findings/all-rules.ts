import type { Surroundings } from './ending.js';
import { eventFindings } from './event-rules.js';
import type { Subject } from './figures.js';
import { type Finding, type Rule, worstFirst } from './finding.js';
import { metricFindings } from './metric-rules.js';
import type { Run } from './runs.js';

/** All that is known of a target. It may have several workloads, as a pod does. */
export interface Case {
  runs: readonly Run[];
  around: Surroundings;
  /** Over the moments just past. */
  present: readonly Subject[];
  /** Over all the time that their counters have run. */
  totals: readonly Subject[];
}

/** Totals over less time than this tell of a start, which is seldom smooth. */
const LEAST_TOTAL_SECONDS = 5;
/** Events tell the past of the others better, or their totals say too little. */
const FROM_TOTALS: readonly Rule[] = [
  'oom',
  'memory-reclaim',
  'cpu-quota',
  'parent-cpu-quota',
  'cpu-neighbour',
  'slow-disk',
  'packet-drops',
];

const topicOf = ({ rule, workload }: Finding): string => `${rule.replace(/^oom.*/, 'oom')} ${workload}`;

/** Every finding, worst first, and each trouble once although counters and events may both show it. */
export function allFindings({ runs, around, present, totals }: Case): Finding[] {
  const findings = eventFindings(runs, around);
  for (const finding of present.flatMap(metricFindings)) {
    const told = findings.find((other) => topicOf(other) === topicOf(finding));
    if (!told) findings.push(finding);
    else if (finding.rule !== 'oom') {
      told.severity = finding.severity;
      told.impact = Math.max(told.impact, finding.impact);
    }
  }
  const earlier = totals.filter(({ figures }) => figures.seconds >= LEAST_TOTAL_SECONDS).flatMap(metricFindings);
  for (const finding of earlier) {
    if (!FROM_TOTALS.includes(finding.rule) || findings.some((other) => topicOf(other) === topicOf(finding))) continue;
    const evidence = [...finding.evidence, 'these are its totals; it was not seen to happen just now'];
    findings.push({ ...finding, severity: finding.rule === 'oom' ? 'warning' : 'notice', evidence });
  }
  return worstFirst(findings);
}
