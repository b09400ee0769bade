import {
  COUNTER_FIELDS,
  Field,
  fieldRange,
  hasQuota,
  isAbsent,
  larger,
  THROTTLING_FIELDS,
  type Values,
  valueAt,
} from './fields.js';

/** Counters that begin again together. */
interface Group {
  fields: Field[];
  origin: Field | undefined;
  /** Whether a lower reading from this origin means that. Otherwise it is noise, and the total waits. */
  resets(origin: number): boolean;
}

/** The origin of v2's CPU time, which is older than any twin's. */
const LIFELONG = 0;
/** Files round what BPF reads exactly. */
const ROUNDING = 1e-3;

const CPU_TIME: Group = {
  fields: fieldRange(Field.CpuUsage, Field.CpuSystem),
  origin: Field.CpuTimeOrigin,
  resets: (origin) => origin !== LIFELONG,
};
const THROTTLING: Group = { fields: THROTTLING_FIELDS, origin: Field.CpuOrigin, resets: () => true };
const GROUPS: Group[] = [
  CPU_TIME,
  THROTTLING,
  { fields: [Field.MemoryFailures], origin: Field.MemoryOrigin, resets: () => true },
  { fields: fieldRange(Field.HighEvents, Field.AnonymousRefaults), origin: Field.MemoryOrigin, resets: Number.isNaN },
  { fields: fieldRange(Field.CpuWaiting, Field.IoStalled), origin: undefined, resets: () => false },
];

const filled = (length: number, value: number): number[] => Array.from({ length }, () => value);
const NO_COUNTS = filled(COUNTER_FIELDS, Number.NaN);
const NO_ORIGINS = filled(GROUPS.length, Number.NaN);
const NONE_SEEN = filled(GROUPS.length, LIFELONG);

function trendOf(fields: Field[], reading: Values, last: Values): 'absent' | 'steady' | 'lower' {
  let isThere = false;
  for (let index = 0; index < fields.length; index++) {
    const field = fields[index] as Field;
    const value = reading[field] ?? Number.NaN;
    if (value < (last[field] ?? Number.NaN)) return 'lower';
    isThere ||= !Number.isNaN(value);
  }
  return isThere ? 'steady' : 'absent';
}

/**
 * Turns one cgroup's readings into totals that never fall, and that go on rising when the kernel's counts begin again:
 * after a controller was off, a v1 counter was written to, or a twin was made, removed or replaced.
 */
export class CounterBook {
  readonly totals: Values = NO_COUNTS.slice();
  /** The highest readings since each group last began. */
  readonly last: Values = NO_COUNTS.slice();
  /** What to add to a reading. Few cgroups ever need them. */
  private offsets: number[] | undefined;
  /** By group: the origin in use, and the latest ever seen. */
  private readonly origins = NO_ORIGINS.slice();
  private readonly newest = NONE_SEEN.slice();
  /** As bits, the groups whose origin has had its final reading. A scrape that overlaps it may bring an older one. */
  private ended = 0;
  /** Whether cpuacct.usage has been reset. The kernel's user and system time do not follow it. */
  private zeroed = false;

  /** `predecessor` had the same path. What it has counted of an origin that outlives it is not counted again. */
  constructor(private predecessor?: CounterBook) {
    if (!predecessor) return;
    // One that was replaced before it was ever read knows nothing.
    if (predecessor.origins.every(Number.isNaN)) this.predecessor = predecessor.predecessor;
    predecessor.predecessor = undefined;
  }

  take(reading: Values, isFinal: boolean): void {
    for (let index = 0; index < GROUPS.length; index++) {
      const group = GROUPS[index] as Group;
      // As in cAdvisor, throttling shows only for a cgroup that has had a quota.
      if (group === THROTTLING && !hasQuota(reading) && isAbsent(this.totals, Field.Periods)) continue;
      const trend = trendOf(group.fields, reading, this.last);
      if (trend === 'absent') continue;
      const named = group.origin === undefined ? Number.NaN : valueAt(reading, group.origin);
      const origin = group === CPU_TIME ? named || LIFELONG : named;
      // As nearly always, the same origin has gone on counting, if that.
      const goesOn = trend === 'steady' && !isFinal && !this.zeroed && Object.is(origin, this.origins[index]);
      if (goesOn) this.advance(group.fields, reading);
      else this.takeGroup(index, group, origin, reading, isFinal);
    }
  }

  private takeGroup(index: number, group: Group, origin: number, reading: Values, isFinal: boolean): void {
    const current = valueAt(this.origins, index);
    // The end of something that is not, or may not stay, the origin in use. It can still know of a higher total.
    if (isFinal && (origin === LIFELONG || (origin !== current && origin <= valueAt(this.newest, index)))) {
      for (const field of group.fields) this.raise(field, valueAt(reading, field));
      return;
    }
    this.follow(index, group, origin, reading);
    if (isFinal) this.ended |= 1 << index;
    if (group !== CPU_TIME || !this.zeroed) {
      this.advance(group.fields, reading);
      return;
    }
    this.advance([Field.CpuUsage], reading);
    for (const field of [Field.CpuUser, Field.CpuSystem])
      this.last[field] = larger(valueAt(this.last, field), valueAt(reading, field));
    this.apportion(reading);
  }

  private advance(fields: Field[], reading: Values): void {
    const { last, totals, offsets } = this;
    for (let index = 0; index < fields.length; index++) {
      const field = fields[index] as Field;
      const value = reading[field] ?? Number.NaN;
      if (Number.isNaN(value)) continue;
      const total = offsets ? value + (offsets[field] ?? 0) : value;
      if (!((last[field] ?? Number.NaN) > value)) last[field] = value;
      if (!((totals[field] ?? Number.NaN) > total)) totals[field] = total;
    }
  }

  /** Sets the group's offsets for a reading from this origin. */
  private follow(index: number, group: Group, origin: number, reading: Values): void {
    const { predecessor } = this;
    const carried = (field: Field): number => (this.offsets?.[field] ?? 0) + (valueAt(this.last, field) || 0);
    const current = valueAt(this.origins, index);
    if (Number.isNaN(current) && origin > LIFELONG && predecessor?.origins[index] === origin) {
      this.restart(group, (field) => -valueAt(predecessor.last, field) || 0);
      for (const field of group.fields) this.last[field] = valueAt(predecessor.last, field);
    }

    if (origin !== current && !Number.isNaN(origin + current)) {
      // A new origin has counted from nothing. An older one has also counted what the others did.
      const isNew = origin > valueAt(this.newest, index);
      const gap = (field: Field): number => Math.max(0, valueAt(this.totals, field) - valueAt(reading, field)) || 0;
      this.restart(group, isNew ? carried : gap);
      this.ended &= ~(1 << index);
      if (group === CPU_TIME) this.zeroed = false;
    } else if (group.resets(origin) && !(this.ended & (1 << index)) && this.hasFallen(group, reading)) {
      this.restart(group, carried);
      if (group === CPU_TIME) this.zeroed = true;
    }
    if (Number.isNaN(origin)) return;
    this.origins[index] = origin;
    this.newest[index] = Math.max(valueAt(this.newest, index), origin);
  }

  private hasFallen(group: Group, reading: Values): boolean {
    if (trendOf(group.fields, reading, this.last) !== 'lower') return false;
    const fell = (field: Field): boolean => valueAt(reading, field) < valueAt(this.last, field) - ROUNDING;
    return group === CPU_TIME ? fell(Field.CpuUsage) : group.fields.some(fell);
  }

  private restart({ fields }: Group, offsetOf: (field: Field) => number): void {
    this.offsets ??= filled(COUNTER_FIELDS, 0);
    for (const field of fields) {
      this.offsets[field] = offsetOf(field);
      this.last[field] = Number.NaN;
    }
  }

  /** Divides the CPU time that is not yet user or system time, in the ratio of the reading's. */
  private apportion(reading: Values): void {
    const [user, system] = [valueAt(this.totals, Field.CpuUser) || 0, valueAt(this.totals, Field.CpuSystem) || 0];
    const rest = Math.max(0, valueAt(this.totals, Field.CpuUsage) - user - system);
    const share =
      valueAt(reading, Field.CpuSystem) / (valueAt(reading, Field.CpuUser) + valueAt(reading, Field.CpuSystem)) || 0;
    this.raise(Field.CpuUser, user + rest * (1 - share));
    this.raise(Field.CpuSystem, system + rest * share);
  }

  private raise(field: Field, value: number): void {
    this.totals[field] = larger(valueAt(this.totals, field), value);
  }
}
