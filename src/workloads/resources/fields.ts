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
  /** Under any quota, its own or an ancestor's. Read only where quotas are stacked. */
  HeldTime,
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
  /** memory.low, which `normalise` folds into the reservation. */
  MemoryLow,
  StartTime,
  CreationTime,
  LastSeen,
  // These say what did the counting: a v1 cgroup, a v2 controller's state or a network namespace. Of two cgroups or
  // states, the later has the larger number. CPU time has none on v2, where it lasts as long as the cgroup.
  CpuTimeOrigin,
  CpuOrigin,
  MemoryOrigin,
  IoOrigin,
  NetworkOrigin,
  /** 0 when the iterator knows that the I/O files would list no disk. */
  HasDisks,
  /** The iterator's hash of the counters behind memory.stat. */
  MemoryStatHash,
}

export const COUNTER_FIELDS = Field.PeakMemory;
const FIELDS = Field.MemoryStatHash + 1;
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
  return Number.isNaN(values[index] ?? Number.NaN);
}

/** The larger of two values, either of which may be absent. */
export function larger(a: number, b: number): number {
  return a > b || Number.isNaN(b) ? a : b;
}

/** Absent only if both are. */
export function sum(a: number, b: number): number {
  return Number.isNaN(a) || Number.isNaN(b) ? larger(a, b) : a + b;
}

/** The fields from `first` to `last`. */
export function fieldRange(first: Field, last: Field): Field[] {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

export const THROTTLING_FIELDS = fieldRange(Field.Periods, Field.HeldTime);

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

/** An empty sample, made of one that is no longer in use if there is one. */
export function cleared(sample: Sample | undefined): Sample {
  if (!sample) return emptySample();
  sample.values.fill(Number.NaN);
  sample.devices = sample.interfaces = undefined;
  return sample;
}

const UNLIMITED_FROM = 2 ** 62;

export function hasQuota(values: readonly number[]): boolean {
  const quota = valueAt(values, Field.Quota);
  return quota > 0 && Number.isFinite(quota);
}

/** Applies cAdvisor's conventions: no series for no quota, and 0 for no limit. */
export function normalise(values: Values): void {
  if (!hasQuota(values)) values[Field.Quota] = Number.NaN;
  for (let field = Field.MemoryLimit; field <= Field.MemoryLow; field++)
    if ((values[field] ?? 0) >= UNLIMITED_FROM) values[field] = 0;
  values[Field.MemoryReservation] = larger(valueAt(values, Field.MemoryReservation), valueAt(values, Field.MemoryLow));
  if (valueAt(values, Field.ThreadLimit) === Number.POSITIVE_INFINITY) values[Field.ThreadLimit] = 0;
  values[Field.WorkingSet] = Math.max(0, valueAt(values, Field.Memory) - valueAt(values, Field.InactiveFile));
}

/** cAdvisor's conversion of a v2 weight. An idle cgroup's weight reads 0, which counts as the least. */
export function sharesOfWeight(weight: number): number {
  return 2 + Math.floor(((Math.max(1, weight) - 1) * 262_142) / 9999);
}
