/** Indexes into a cgroup's values. Times are seconds, except quota and period, which are microseconds. */
export enum Field {
  // These only grow.
  CpuUsage,
  CpuUser,
  CpuSystem,
  Periods,
  ThrottledPeriods,
  ThrottledTime,
  Bursts,
  BurstTime,
  MemoryFailures,
  HighEvents,
  MaxEvents,
  OomKills,
  OwnFaults,
  OwnMajorFaults,
  Faults,
  MajorFaults,
  Scanned,
  Reclaimed,
  FileRefaults,
  AnonymousRefaults,
  CpuWaiting,
  CpuStalled,
  MemoryWaiting,
  MemoryStalled,
  IoWaiting,
  IoStalled,
  // This one outlives the cgroup too.
  PeakMemory,
  // These go with the cgroup.
  Memory,
  WorkingSet,
  Rss,
  Cache,
  Swap,
  MappedFile,
  KernelMemory,
  ActiveFile,
  InactiveFile,
  Dirty,
  Writeback,
  Processes,
  Threads,
  ThreadLimit,
  Quota,
  Period,
  Shares,
  MemoryLimit,
  SwapLimit,
  MemoryReservation,
  StartTime,
  CreationTime,
  LastSeen,
}

export const COUNTER_FIELDS = Field.PeakMemory;
const FIELDS = Field.LastSeen + 1;
const ALL_ABSENT: readonly number[] = Array.from({ length: FIELDS }, () => Number.NaN);

/** One number for each field, NaN for a figure the kernel does not offer. */
export type Values = number[];

export function absentValues(): Values {
  return ALL_ABSENT.slice();
}

export function valueAt(values: readonly number[], index: number): number {
  return values[index] ?? Number.NaN;
}

export function isAbsent(values: readonly number[], index: number): boolean {
  return Number.isNaN(valueAt(values, index));
}

/** Indexes into a device's counters. */
export enum DeviceField {
  ReadBytes,
  WrittenBytes,
  Reads,
  Writes,
  CostUsage,
  CostWait,
  CostDebt,
  CostDelay,
}

/** Indexes into a network interface's counters. */
export enum InterfaceField {
  ReceivedBytes,
  ReceivedPackets,
  ReceiveErrors,
  ReceiveDrops,
  SentBytes,
  SentPackets,
  SendErrors,
  SendDrops,
}

/** Counters by "major:minor" or by interface name. */
export type CounterSets = Map<string, number[]>;

/** The processes in one cgroup. */
export interface Members {
  count: number;
  /** The PID of one of them; 0 when none is visible. */
  first: number;
  /** That one's network namespace, if the kernel told it too. */
  netnsInode?: number;
}

export interface Sample {
  values: Values;
  devices: CounterSets | undefined;
  interfaces: CounterSets | undefined;
}

export function emptySample(): Sample {
  return { values: absentValues(), devices: undefined, interfaces: undefined };
}

const QUOTA_FIELDS = [
  Field.Quota,
  Field.Periods,
  Field.ThrottledPeriods,
  Field.ThrottledTime,
  Field.Bursts,
  Field.BurstTime,
];
const LIMIT_FIELDS = [Field.MemoryLimit, Field.SwapLimit, Field.MemoryReservation];
const UNLIMITED_FROM = 2 ** 62;

/** Applies cAdvisor's conventions: no throttling figures without a quota, and 0 for no limit. */
export function normalise(values: Values): void {
  const quota = valueAt(values, Field.Quota);
  if (!(quota > 0 && Number.isFinite(quota))) for (const field of QUOTA_FIELDS) values[field] = Number.NaN;
  for (const field of LIMIT_FIELDS) if (valueAt(values, field) >= UNLIMITED_FROM) values[field] = 0;
  if (valueAt(values, Field.ThreadLimit) === Number.POSITIVE_INFINITY) values[Field.ThreadLimit] = 0;
  values[Field.WorkingSet] = Math.max(0, valueAt(values, Field.Memory) - valueAt(values, Field.InactiveFile));
}

/** cAdvisor's conversion of a v2 weight. An idle cgroup's weight reads 0, which counts as the least. */
export function sharesOfWeight(weight: number): number {
  return 2 + Math.floor(((Math.max(1, weight) - 1) * 262_142) / 9999);
}
