import type { Layouts, Offsets } from '../../kernel/layout.js';
import type { NumberField, RecordView } from '../../kernel/record.js';
import type { Controller, Hierarchy } from '../cgroups/hierarchies.js';
import { absentValues, Field, sharesOfWeight, type Values, valueAt } from './fields.js';
import { markOrigins } from './sources.js';

type Unit = 'count' | 'pages' | 'seconds' | 'microseconds';

/** By the controller that keeps them. */
const PLAIN_FIELDS: Partial<Record<Controller, Record<string, [Field, Unit]>>> = {
  cpu: {
    periods: [Field.Periods, 'count'],
    throttled_periods: [Field.ThrottledPeriods, 'count'],
    throttled_ns: [Field.ThrottledTime, 'seconds'],
    bursts: [Field.Bursts, 'count'],
    burst_ns: [Field.BurstTime, 'seconds'],
    held_ns: [Field.HeldTime, 'seconds'],
    quota_ns: [Field.Quota, 'microseconds'],
    period_ns: [Field.Period, 'microseconds'],
  },
  memory: {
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
  },
  pids: { threads: [Field.Threads, 'count'], thread_limit: [Field.ThreadLimit, 'count'] },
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
const NO_READING = absentValues();

/** What a hierarchy's records can have. */
interface Plan {
  fields: NumberField[];
  hasShares: boolean;
  hasTime: boolean;
}

/** Reads struct cgroup_usage, giving the figures that the cgroup's files would. */
export class UsageDecoder {
  private readonly at: Offsets<typeof OTHER_FIELDS>;
  private readonly plain: [controller: string, NumberField][];
  private readonly plans = new Map<Hierarchy, Plan>();

  constructor(layouts: Layouts, base: number, pageSize: number) {
    this.at = layouts.struct('cgroup_usage', OTHER_FIELDS, base);
    const divisors = { count: 1, pages: 1 / pageSize, seconds: 1e9, microseconds: 1e3 };
    this.plain = Object.entries(PLAIN_FIELDS).flatMap(([controller, fields]) =>
      Object.entries(fields).map(([name, [place, unit]]): [string, NumberField] => [
        controller,
        { offset: layouts.field('cgroup_usage', name, 'u64', base), place, divisor: divisors[unit] },
      ]),
    );
  }

  /** Overwrites the values that the record has. `previous` is the cgroup's last reading. */
  decode(record: RecordView, hierarchy: Hierarchy, id: number, values: Values, previous: Values | undefined): void {
    const { fields, hasShares, hasTime } = this.plans.get(hierarchy) ?? this.plan(hierarchy);
    const isV2 = hierarchy.controllers.length === 0;
    if (isV2) {
      values[Field.CpuOrigin] = record.u64(this.at.cpu_serial);
      values[Field.MemoryOrigin] = record.u64(this.at.memory_serial);
    } else markOrigins(values, hierarchy, id);
    record.copyNumbers(fields, values);
    const shares = hasShares ? record.u64(this.at.shares) : Number.NaN;
    if (shares >= 0) values[Field.Shares] = isV2 ? sharesOfWeight(Math.round((shares * 100) / 1024)) : shares;
    const total = hasTime ? record.u64(this.at.cpu_ns) : Number.NaN;
    if (total >= 0) this.splitCpu(record, total, values, previous ?? NO_READING);
  }

  private plan(hierarchy: Hierarchy): Plan {
    const { controllers } = hierarchy;
    const has = (name: string): boolean => controllers.length === 0 || controllers.includes(name as Controller);
    const fields = this.plain.filter(([controller]) => has(controller)).map(([, field]) => field);
    const plan = { fields, hasShares: has('cpu'), hasTime: has('cpuacct') };
    this.plans.set(hierarchy, plan);
    return plan;
  }

  /** As the kernel does: divides the exact total in the ratio of the tick samples, and lets neither part shrink. */
  private splitCpu(record: RecordView, total: number, values: Values, previous: Values): void {
    const { at } = this;
    const kernelUser = record.u64(at.user_floor_ns);
    const kernelSystem = record.u64(at.system_floor_ns);
    const ourUser = 1e9 * valueAt(previous, Field.CpuUser);
    const ourSystem = 1e9 * valueAt(previous, Field.CpuSystem);
    // Floors above the total are from before a reset.
    const kernelHolds = kernelUser + kernelSystem <= total;
    const oursHold = ourUser + ourSystem <= total + ROUNDING_NS;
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
