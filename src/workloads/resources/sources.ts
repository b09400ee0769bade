import type { Controller, Hierarchies, Hierarchy } from '../cgroups/hierarchies.js';
import { DeviceField, Field, hasQuota, isAbsent, type Sample, sharesOfWeight, type Values, valueAt } from './fields.js';
import { blkio, ioStat, keyed, type Parser, pair, pressure, single } from './parsers.js';

/** A cgroup file with figures in it. */
export interface Source {
  hierarchy: Hierarchy;
  file: string;
  /** Whether it is read for a cgroup inside a container too: for each, or for one whose limits bind the container. */
  inside: 'each' | 'binding' | undefined;
  /** Whether it is read when only CPU time, throttling and OOM kills are wanted. */
  isBasic: boolean;
  /** A v2 controller's files are made along with its counters, so this one's inode number is their origin. */
  origin: Field | undefined;
  /** Whether the iterator and earlier files have left out what this one gives: a field that is absent then, or a test. */
  needed: Field | ((sample: Sample) => boolean);
  parse: Parser;
}

const ORIGINS: Record<Controller, Field | undefined> = {
  cpuacct: Field.CpuTimeOrigin,
  cpu: Field.CpuOrigin,
  memory: Field.MemoryOrigin,
  blkio: Field.IoOrigin,
  pids: undefined,
};
/** Not memory's files: while `io` is on, the memory controller keeps counting when it is turned off. */
const WITNESSES: Record<string, Field> = { 'cpu.max': Field.CpuOrigin, 'io.stat': Field.IoOrigin };
const OOM_FILES = { v1: 'memory.oom_control', v2: 'memory.events.local' };
const CPU_TIME_AND_QUOTA = /^cpuacct\.|^cpu\.(stat|max|cfs_)/;
const LIMITS_AND_THEIR_COUNTS = /^cpu\.(?!pressure)|\.(max|min|low|failcnt)$|limit_in_bytes$/;

/** Notes that the figures of this v1 hierarchy's controllers come from the cgroup with this ID. */
export function markOrigins(values: Values, { controllers }: Hierarchy, id: number): void {
  for (let index = 0; index < controllers.length; index++) {
    const field = ORIGINS[controllers[index] as Controller];
    if (field !== undefined) values[field] = id;
  }
}

/** The ID that `markOrigins` has noted for the hierarchy, or NaN. */
export function originIn(values: Values, { controllers }: Hierarchy): number {
  const controller = controllers[0];
  const field = controller && ORIGINS[controller];
  return field === undefined ? Number.NaN : valueAt(values, field);
}

/** The index of the first source from `first` on that the sample needs, or else their number. */
export function nextNeeded(sources: readonly Source[], first: number, sample: Sample): number {
  let index = first;
  for (; index < sources.length; index++) {
    const { needed } = sources[index] as Source;
    if (typeof needed === 'number' ? Number.isNaN(sample.values[needed]) : needed(sample)) break;
  }
  return index;
}

export const HELD_TIME = keyed({ throttled_usec: [Field.HeldTime, 1e6], throttled_time: [Field.HeldTime, 1e9] });

type Entry = [file: string, needed: Source['needed'], parse: Parser];

const one = (file: string, field: Field, convert?: (value: number) => number): Entry => [
  file,
  field,
  single(field, convert),
];
const hasNoDevices = (sample: Sample): boolean => sample.devices === undefined && sample.values[Field.HasDisks] !== 0;
const lacksRequests = ({ devices }: Sample): boolean =>
  devices !== undefined && [...devices.values()].some((counters) => counters[DeviceField.Reads] === undefined);

const blkioFiles = (policy: string): Entry[] => [
  [`blkio.${policy}.io_service_bytes_recursive`, hasNoDevices, blkio(DeviceField.ReadBytes, DeviceField.WrittenBytes)],
  [`blkio.${policy}.io_serviced_recursive`, lacksRequests, blkio(DeviceField.Reads, DeviceField.Writes)],
];

const PIDS = [one('pids.current', Field.Threads), one('pids.max', Field.ThreadLimit)];
const RECLAIM_KEYS = {
  pgscan: Field.Scanned,
  pgsteal: Field.Reclaimed,
  workingset_refault_file: Field.FileRefaults,
  workingset_refault_anon: Field.AnonymousRefaults,
};
const PERIOD_KEYS = { nr_periods: Field.Periods, nr_throttled: Field.ThrottledPeriods, nr_bursts: Field.Bursts };

const V1: Record<Controller, Entry[]> = {
  cpuacct: [
    one('cpuacct.usage', Field.CpuUsage, (ns) => ns / 1e9),
    ['cpuacct.stat', Field.CpuUser, keyed({ user: [Field.CpuUser, 100], system: [Field.CpuSystem, 100] })],
  ],
  cpu: [
    one('cpu.shares', Field.Shares),
    one('cpu.cfs_period_us', Field.Period),
    one('cpu.cfs_quota_us', Field.Quota),
    [
      'cpu.stat',
      ({ values }) => isAbsent(values, Field.Periods) && !isAbsent(values, Field.Quota),
      keyed({ ...PERIOD_KEYS, throttled_time: [Field.ThrottledTime, 1e9], burst_time: [Field.BurstTime, 1e9] }),
    ],
  ],
  memory: [
    one('memory.usage_in_bytes', Field.Memory),
    one('memory.max_usage_in_bytes', Field.PeakMemory),
    one('memory.failcnt', Field.MemoryFailures),
    one('memory.kmem.usage_in_bytes', Field.KernelMemory),
    one('memory.limit_in_bytes', Field.MemoryLimit),
    one('memory.memsw.limit_in_bytes', Field.SwapLimit),
    one('memory.soft_limit_in_bytes', Field.MemoryReservation),
    [
      'memory.stat',
      Field.Rss,
      keyed({
        ...RECLAIM_KEYS,
        total_rss: Field.Rss,
        total_cache: Field.Cache,
        total_swap: Field.Swap,
        total_mapped_file: Field.MappedFile,
        total_active_file: Field.ActiveFile,
        total_inactive_file: Field.InactiveFile,
        total_dirty: Field.Dirty,
        total_writeback: Field.Writeback,
        total_pgfault: Field.Faults,
        total_pgmajfault: Field.MajorFaults,
        pgfault: Field.OwnFaults,
        pgmajfault: Field.OwnMajorFaults,
      }),
    ],
  ],
  pids: PIDS,
  blkio: blkioFiles('throttle'),
};

const V2_CPU_STAT: Entry = [
  'cpu.stat',
  ({ values }) => isAbsent(values, Field.CpuUsage) && isAbsent(values, Field.CpuTimeOrigin),
  keyed({
    ...PERIOD_KEYS,
    usage_usec: [Field.CpuUsage, 1e6],
    user_usec: [Field.CpuUser, 1e6],
    system_usec: [Field.CpuSystem, 1e6],
    throttled_usec: [Field.ThrottledTime, 1e6],
    burst_usec: [Field.BurstTime, 1e6],
  }),
];

/** By the v1 controller that takes their place on a hybrid host. */
const V2: Partial<Record<Controller, Entry[]>> = {
  cpu: [
    one('cpu.weight', Field.Shares, sharesOfWeight),
    ['cpu.max', Field.Period, pair(Field.Quota, Field.Period)],
    // For a host whose CPU time comes from v1.
    ['cpu.stat', ({ values }) => hasQuota(values) && isAbsent(values, Field.Periods), V2_CPU_STAT[2]],
  ],
  memory: [
    one('memory.current', Field.Memory),
    one('memory.peak', Field.PeakMemory),
    one('memory.swap.current', Field.Swap),
    one('memory.max', Field.MemoryLimit),
    one('memory.swap.max', Field.SwapLimit),
    one('memory.min', Field.MemoryReservation),
    one('memory.low', Field.MemoryLow),
    ['memory.events', Field.MaxEvents, keyed({ high: Field.HighEvents, max: Field.MaxEvents })],
    [
      'memory.stat',
      Field.Rss,
      keyed({
        ...RECLAIM_KEYS,
        anon: Field.Rss,
        file: Field.Cache,
        kernel: Field.KernelMemory,
        file_mapped: Field.MappedFile,
        active_file: Field.ActiveFile,
        inactive_file: Field.InactiveFile,
        file_dirty: Field.Dirty,
        file_writeback: Field.Writeback,
        pgfault: Field.Faults,
        pgmajfault: Field.MajorFaults,
      }),
    ],
  ],
  pids: PIDS,
  blkio: [['io.stat', hasNoDevices, ioStat]],
};

const PRESSURE: Entry[] = [
  ['cpu.pressure', Field.CpuWaiting, pressure(Field.CpuWaiting, Field.CpuStalled)],
  ['memory.pressure', Field.MemoryWaiting, pressure(Field.MemoryWaiting, Field.MemoryStalled)],
  ['io.pressure', Field.IoWaiting, pressure(Field.IoWaiting, Field.IoStalled)],
];

export interface SourceChoice {
  pressure: boolean;
  /** Whether the kernel has the BFQ scheduler, whose counts stand in on v1 where the throttler keeps none. */
  bfq: boolean;
  /** Needed only without the oom probe. */
  oomKills: boolean;
}

/** The files to try for each cgroup, in order. v1 comes first, so it wins where both have a figure. */
export function planSources(hierarchies: Hierarchies, choice: SourceChoice): Source[] {
  const place = (hierarchy: Hierarchy, entries: Entry[]): Source[] =>
    entries.map(([file, needed, parse]) => ({
      hierarchy,
      file,
      inside: Object.values(OOM_FILES).includes(file)
        ? 'each'
        : LIMITS_AND_THEIR_COUNTS.test(file)
          ? 'binding'
          : undefined,
      isBasic: CPU_TIME_AND_QUOTA.test(file) || Object.values(OOM_FILES).includes(file),
      origin: WITNESSES[file],
      needed,
      parse,
    }));
  const oom = (file: string): Entry[] =>
    choice.oomKills ? [[file, Field.OomKills, keyed({ oom_kill: Field.OomKills })]] : [];
  const v1: Record<Controller, Entry[]> = {
    ...V1,
    memory: [...V1.memory, ...oom(OOM_FILES.v1)],
    blkio: [...V1.blkio, ...(choice.bfq ? blkioFiles('bfq') : [])],
  };
  const v2 = { ...V2, memory: [...(V2.memory ?? []), ...oom(OOM_FILES.v2)] };

  const sources = hierarchies.v1.flatMap((hierarchy) =>
    hierarchy.controllers.flatMap((name) => place(hierarchy, v1[name])),
  );
  if (!hierarchies.v2) return sources;
  const onV2 = Object.entries(v2).flatMap(([name, entries]) =>
    hierarchies.withController(name as Controller) ? [] : entries,
  );
  return [...sources, ...place(hierarchies.v2, [V2_CPU_STAT, ...onV2, ...(choice.pressure ? PRESSURE : [])])];
}
