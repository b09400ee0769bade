/** Every rule. Of two findings that are equal otherwise, the one whose rule is earlier here comes first. */
export const RULES = [
  'oom-own-limit',
  'oom-parent-limit',
  'oom-node',
  'oom',
  'killed',
  'crashed',
  'exited',
  'memory-reclaim',
  'cpu-quota',
  'parent-cpu-quota',
  'cpu-neighbour',
  'slow-disk',
  'dns',
  'connects',
  'packet-drops',
  'retransmits',
  'memory-pressure',
  'cpu-contention',
] as const;
export type Rule = (typeof RULES)[number];

/** "critical": it ended. "warning": it is slowed, or lost a process. "notice": it may be over, or may be meant. */
export const SEVERITIES = ['critical', 'warning', 'notice'] as const;
export type Severity = (typeof SEVERITIES)[number];

/** Figures and names for programs, by keys that each rule documents. What is unknown is undefined. */
export type Facts = Record<string, string | number | undefined>;

/** Its texts hold workloads' names unescaped. */
export interface Finding {
  rule: Rule;
  severity: Severity;
  /** The name of the workload that it is about. */
  workload: string;
  /** One sentence. */
  summary: string;
  evidence: string[];
  /** What to do about it. */
  next: string;
  facts: Facts;
  /** An estimate of the share of its time that the workload lost, from 0 to 1. An end is 1. */
  impact: number;
  /** When it last happened. Absent where it rests on counters. */
  timeMs?: number;
}

export function worstFirst(findings: readonly Finding[]): Finding[] {
  return findings.toSorted(
    (a, b) =>
      SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity) ||
      b.impact - a.impact ||
      (a.timeMs && b.timeMs ? b.timeMs - a.timeMs : 0) ||
      RULES.indexOf(a.rule) - RULES.indexOf(b.rule),
  );
}
