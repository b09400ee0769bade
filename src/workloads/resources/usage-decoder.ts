import type { Layouts, Offset, Offsets } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Hierarchy } from '../cgroups/hierarchies.js';
import { Field, sharesOfWeight, type Values, valueAt } from './fields.js';
import { markOrigins } from './sources.js';

type Unit = 'count' | 'pages' | 'seconds' | 'microseconds';

const PLAIN_FIELDS: Record<string, [Field, Unit]> = {
  periods: [Field.Periods, 'count'],
  throttled_periods: [Field.ThrottledPeriods, 'count'],
  throttled_ns: [Field.ThrottledTime, 'seconds'],
  bursts: [Field.Bursts, 'count'],
  burst_ns: [Field.BurstTime, 'seconds'],
  held_ns: [Field.HeldTime, 'seconds'],
  quota_ns: [Field.Quota, 'microseconds'],
  period_ns: [Field.Period, 'microseconds'],
  memory_pages: [Field.Memory, 'pages'],
  peak_pages: [Field.PeakMemory, 'pages'],
  limit_pages: [Field.MemoryLimit, 'pages'],
  reserved_pages: [Field.MemoryReservation, 'pages'],
  low_pages: [Field.MemoryLow, 'pages'],
  swap_pages: [Field.Swap, 'pages'],
  swap_limit_pages: [Field.SwapLimit, 'pages'],
  kernel_pages: [Field.KernelMemory, 'pages'],
  memory_failures: [Field.MemoryFailures, 'count'],
  high_events: [Field.HighEvents, 'count'],
  max_events: [Field.MaxEvents, 'count'],
  threads: [Field.Threads, 'count'],
  thread_limit: [Field.ThreadLimit, 'count'],
};

const OTHER_FIELDS = {
  cpu_serial: 'u64',
  memory_serial: 'u64',
  cpu_ns: 'u64',
  sampled_user_ns: 'u64',
  sampled_system_ns: 'u64',
  user_floor_ns: 'u64',
  system_floor_ns: 'u64',
  shares: 'u64',
} as const;

const ROUNDING_NS = 1000;

/** Reads struct cgroup_usage, giving the figures that the cgroup's files would. */
export class UsageDecoder {
  private readonly at: Offsets<typeof OTHER_FIELDS>;
  private readonly plain: { offset: Offset<'u64'>; field: Field; divisor: number }[];

  constructor(layouts: Layouts, base: number, pageSize: number) {
    this.at = layouts.struct('cgroup_usage', OTHER_FIELDS, base);
    const divisors = { count: 1, pages: 1 / pageSize, seconds: 1e9, microseconds: 1e3 };
    this.plain = Object.entries(PLAIN_FIELDS).map(([name, [field, unit]]) => ({
      offset: layouts.field('cgroup_usage', name, 'u64', base),
      field,
      divisor: divisors[unit],
    }));
  }

  /** Overwrites the values that the record has. `previous` is the cgroup's last reading. */
  decode(record: RecordView, hierarchy: Hierarchy, id: number, values: Values, previous: Values | undefined): void {
    const isV2 = hierarchy.controllers.length === 0;
    if (isV2) {
      values[Field.CpuOrigin] = record.u64(this.at.cpu_serial);
      values[Field.MemoryOrigin] = record.u64(this.at.memory_serial);
    } else markOrigins(values, hierarchy, id);
    for (const { offset, field, divisor } of this.plain) {
      const value = record.u64(offset);
      if (!Number.isNaN(value)) values[field] = value / divisor;
    }
    const shares = record.u64(this.at.shares);
    if (!Number.isNaN(shares)) {
      values[Field.Shares] = isV2 ? sharesOfWeight(Math.round((shares * 100) / 1024)) : shares;
    }
    const total = record.u64(this.at.cpu_ns);
    if (!Number.isNaN(total)) this.splitCpu(record, total, values, previous ?? []);
  }

  /** As the kernel does: divides the exact total in the ratio of the tick samples, and lets neither part shrink. */
  private splitCpu(record: RecordView, total: number, values: Values, previous: Values): void {
    const { at } = this;
    const [kernelUser, kernelSystem] = [record.u64(at.user_floor_ns), record.u64(at.system_floor_ns)];
    const [ourUser, ourSystem] = [1e9 * valueAt(previous, Field.CpuUser), 1e9 * valueAt(previous, Field.CpuSystem)];
    // Floors above the total are from before a reset.
    const [kernelHolds, oursHold] = [kernelUser + kernelSystem <= total, ourUser + ourSystem <= total + ROUNDING_NS];
    const userFloor = Math.max(kernelHolds ? kernelUser : 0, oursHold ? ourUser : 0);
    const systemFloor = Math.max(kernelHolds ? kernelSystem : 0, oursHold ? ourSystem : 0);
    const sampled = record.u64(at.sampled_system_ns);
    const share = sampled === 0 ? 0 : sampled / (sampled + record.u64(at.sampled_user_ns));
    const system = Math.round(Math.max(systemFloor, Math.min(total * share, total - userFloor)));
    values[Field.CpuUsage] = total / 1e9;
    values[Field.CpuSystem] = system / 1e9;
    values[Field.CpuUser] = Math.round(Math.max(userFloor, total - system)) / 1e9;
  }
}
