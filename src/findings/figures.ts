export type Counts = Readonly<Record<string, number>>;

/** How many there were, and how long they took together. */
export interface Durations {
  count: number;
  seconds: number;
}

/**
 * One workload over one window: what each counter gained in it, and each gauge at its end. A figure that the kernel or
 * the probes do not offer is undefined, and a rule that needs it stays silent.
 */
export interface Figures {
  /** The window's length. */
  seconds: number;
  cpuSeconds?: number | undefined;
  /** The quota, in CPUs. */
  cpuLimit?: number | undefined;
  cpuPeriods?: number | undefined;
  cpuThrottledPeriods?: number | undefined;
  cpuPressureSeconds?: number | undefined;
  /** The sum of its threads' waits for a CPU. */
  cpuWaitSeconds?: number | undefined;
  /** By cause: self, container, host and quota. */
  preemptions?: Counts | undefined;
  /** With the waiting that each caused. */
  neighbours?: readonly { name: string; waitSeconds: number }[] | undefined;
  workingSetBytes?: number | undefined;
  /** Undefined for none. */
  memoryLimitBytes?: number | undefined;
  /** Times that usage reached that limit: memory.events' max, or v1's failcnt. */
  memoryLimitHits?: number | undefined;
  /** Whether usage has ever passed memory.high. A task that is held there makes an event only every few seconds. */
  hasPassedHigh?: boolean | undefined;
  /** Evicted pages that were needed again, or where the kernel does not count those, major faults. */
  refaults?: number | undefined;
  memoryPressureSeconds?: number | undefined;
  oomKills?: number | undefined;
  ioPressureSeconds?: number | undefined;
  /** Read and written. */
  diskBytes?: number | undefined;
  blockRequests?: Durations | undefined;
  /** By result. */
  dnsQueries?: Counts | undefined;
  dnsAnswers?: Durations | undefined;
  tcpRetransmits?: number | undefined;
  /** By reason. */
  packetDrops?: Counts | undefined;
}

export interface Measured {
  name: string;
  figures: Figures;
}

/** What the rules on metrics are given. */
export interface Subject extends Measured {
  /** The cgroups above it, nearest first, whose limits bind it too. */
  parents?: readonly Measured[] | undefined;
  /** Other workloads of the node, to name those that use the disks. */
  others?: readonly Measured[] | undefined;
}

export function total(counts: Counts | undefined): number {
  return Object.values(counts ?? {}).reduce((sum, count) => sum + count, 0);
}

/** Seconds as a share of the window, at most 1. */
export function shareOf(seconds: number | undefined, window: Figures): number {
  return Math.min(1, (seconds ?? 0) / window.seconds);
}

/** Whether a count is too large for chance in a short window, and too frequent for chance in a long one. */
export function isFrequent(count: number | undefined, least: number, perSecond: number, window: Figures): boolean {
  return (count ?? 0) >= Math.max(least, perSecond * window.seconds);
}
