import type { Cgroup, Row } from '../cgroups/cgroup.js';
import type { CgroupTable } from '../cgroups/table.js';
import { CounterBook } from './counter-book.js';
import { addSets, SetBook } from './counter-sets.js';
import {
  absentValues,
  COUNTER_FIELDS,
  emptySample,
  Field,
  hasQuota,
  isAbsent,
  larger,
  type Sample,
  sum,
  THROTTLING_FIELDS,
  type Values,
  valueAt,
} from './fields.js';
import { isPayload } from './inner-limits.js';
import { StackedThrottling } from './throttling.js';

/** The kernel counts these only in the very cgroup where they happen. */
const LOCAL_FIELDS = [Field.MemoryFailures, Field.OomKills];

const NO_READING = emptySample();

/** A reading of a cgroup inside a container. */
export interface InnerReading {
  cgroup: Cgroup;
  values: Values;
  /** Whether its limits bind the whole container. */
  binds: boolean;
}

interface Books {
  readonly counters: CounterBook;
  devices?: SetBook | undefined;
  interfaces?: SetBook | undefined;
}

interface Account extends Books {
  /** The last reading, less its gauges once the cgroup is removed. */
  reading: Sample;
  peak: number;
  /** Whether the cgroup or a twin has been removed. Counters that vanish for that reason stay on show. */
  isEnding: boolean;
  throttling?: StackedThrottling;
  /** The LOCAL_FIELDS of the cgroups inside it. */
  inside?: Values;
}

/** `sample` with the counters of an earlier cgroup of the same path added. */
function continued(sample: Sample, earlier: Sample): Sample {
  return {
    values: sample.values.map((value, field) =>
      field < COUNTER_FIELDS ? sum(value, valueAt(earlier.values, field)) : value,
    ),
    devices: addSets(sample.devices, earlier.devices),
    interfaces: addSets(sample.interfaces, earlier.interfaces),
  };
}

function totalsOf({ reading, counters, throttling, inside, peak, devices, interfaces }: Account): Sample {
  const values = reading.values.slice();
  for (let field = 0; field < COUNTER_FIELDS; field++) values[field] = counters.totals[field] ?? Number.NaN;
  values[Field.PeakMemory] = peak;
  const stacked = throttling?.totals();
  if (stacked) for (const field of THROTTLING_FIELDS) values[field] = valueAt(stacked, field);
  if (inside) for (const field of LOCAL_FIELDS) values[field] = sum(valueAt(values, field), valueAt(inside, field));
  return { values, devices: devices?.totals, interfaces: interfaces?.totals };
}

/** Leaves out what the kernel has stopped telling of a live cgroup. A flat counter would say that nothing happens. */
function dropUnknown(totals: Sample, reading: Sample): void {
  for (let field = 0; field <= Field.PeakMemory; field++) {
    // Without a quota, it is true that nothing is throttled.
    const isThrottling = field >= Field.Periods && field <= Field.HeldTime;
    if (!isThrottling && Number.isNaN(reading.values[field])) totals.values[field] = Number.NaN;
  }
  if (!reading.devices && isAbsent(reading.values, Field.IoOrigin)) totals.devices = undefined;
  const { interfaces } = reading;
  if (interfaces && totals.interfaces && totals.interfaces.size > interfaces.size) {
    totals.interfaces = new Map([...totals.interfaces].filter(([name]) => interfaces.has(name)));
  }
}

/** Keeps each cgroup's latest figures, so that counters never go backwards and outlive the cgroup. */
export class UsageLedger {
  private readonly accounts = new Map<Cgroup, Account>();
  /** The counters of expired cgroups whose row lives on. */
  readonly carried = new WeakMap<Row, Sample>();
  /** The latest books of each row that has lost a cgroup, for its successor. */
  private readonly legacies = new WeakMap<Row, Books>();
  private readonly removedChildrenCpu = new WeakMap<Cgroup, number>();

  constructor(table: CgroupTable) {
    table.on('removed', (cgroup) => {
      const account = this.accountOf(cgroup);
      account.reading = NO_READING;
      account.isEnding = true;
      if (!cgroup.ownsRow) return;
      const older = this.legacies.get(cgroup.row);
      const { counters, devices = older?.devices, interfaces = older?.interfaces } = account;
      this.legacies.set(cgroup.row, { counters, devices, interfaces });
    });
    table.on('expired', (cgroup) => {
      const account = this.accounts.get(cgroup);
      this.accounts.delete(cgroup);
      if (!account || !cgroup.ownsRow || cgroup.row.isGone) return;
      this.carried.set(cgroup.row, continued(totalsOf(account), this.carried.get(cgroup.row) ?? emptySample()));
    });
  }

  valuesOf(cgroup: Cgroup): Values | undefined {
    return this.totalsOf(cgroup)?.values;
  }

  totalsOf(cgroup: Cgroup): Sample | undefined {
    const account = this.accounts.get(cgroup);
    return account && totalsOf(account);
  }

  hasFinal(cgroup: Cgroup): boolean {
    return cgroup.removedAt !== undefined && !isAbsent(this.valuesOf(cgroup) ?? [], Field.CpuUsage);
  }

  /** Takes the totals that an earlier agent had for a removed cgroup. */
  restore(cgroup: Cgroup, { values, devices, interfaces }: Sample): void {
    const account = this.accountOf(cgroup);
    for (let field = 0; field < COUNTER_FIELDS; field++) account.counters.totals[field] = valueAt(values, field);
    account.peak = valueAt(values, Field.PeakMemory);
    account.devices = Object.assign(new SetBook(undefined), { totals: devices });
    account.interfaces = Object.assign(new SetBook(undefined), { totals: interfaces });
  }

  /** Its counters as the kernel last gave them. */
  lastReadingOf(cgroup: Cgroup): Values | undefined {
    return this.accounts.get(cgroup)?.counters.last;
  }

  /**
   * Takes a fresh reading of a live cgroup, and of those inside it if they were read too. The reading must not change
   * until a later call has given it back, as this one gives back the one before.
   */
  update(cgroup: Cgroup, reading: Sample, inner?: readonly InnerReading[]): Sample | undefined {
    if (cgroup.removedAt !== undefined) return undefined;
    const account = this.accountOf(cgroup);
    const { values, devices, interfaces } = reading;
    if (inner && (inner.length > 0 || account.throttling)) this.takeWithInner(account, cgroup, values, inner);
    else account.counters.take(values, false);

    const replaced = account.reading;
    account.reading = reading;
    if (!isAbsent(values, Field.PeakMemory)) account.peak = valueAt(values, Field.PeakMemory);
    const legacy = this.legacyFor(cgroup);
    if (devices) account.devices ??= new SetBook(legacy?.devices);
    if (devices) account.devices?.take(devices, valueAt(values, Field.IoOrigin) || Number.NaN);
    if (interfaces) account.interfaces ??= new SetBook(legacy?.interfaces);
    if (interfaces) account.interfaces?.take(interfaces, valueAt(values, Field.NetworkOrigin));
    return replaced === NO_READING ? undefined : replaced;
  }

  /** Takes figures from the end of the cgroup or of a twin. */
  settle(cgroup: Cgroup, final: Values): void {
    const account = this.accountOf(cgroup);
    account.isEnding = true;
    account.peak = larger(account.peak, valueAt(final, Field.PeakMemory));
    const { parent } = cgroup;
    const container = parent && isPayload(cgroup) && cgroup.row.cgroups.includes(parent) && this.accountOf(parent);
    if (!container) {
      // Only an inner level's is of use, and this one's is there because of a pod's or a slice's quota.
      account.counters.take(final.with(Field.HeldTime, Number.NaN), true);
      return;
    }
    container.throttling ??= new StackedThrottling(container.counters);
    container.throttling.include(account.counters);
    this.takeInner(container, cgroup, final, true);
  }

  /**
   * The kernel adds a removed child's last moments to its parent some time later. So a removed v2 cgroup has used at
   * least its own tasks' time plus that of the children removed before it.
   */
  finalCpuSeconds(cgroup: Cgroup, reported: number, own: number): number {
    const total = larger(reported, own + (this.removedChildrenCpu.get(cgroup) ?? 0));
    const { parent } = cgroup;
    if (parent && !Number.isNaN(own))
      this.removedChildrenCpu.set(parent, (this.removedChildrenCpu.get(parent) ?? 0) + total);
    return total;
  }

  /** The newest cgroup's figures, with the counters of all before it. */
  forRow(row: Row): Sample | undefined {
    const newest = row.cgroups.at(-1);
    const account = newest && this.accounts.get(newest);
    const carried = this.carried.get(row);
    let totals = account && totalsOf(account);
    if (carried) totals = continued(totals ?? emptySample(), carried);
    for (let index = 0; index < row.cgroups.length - 1; index++) {
      const earlier = this.accounts.get(row.cgroups[index] as Cgroup);
      if (earlier) totals = continued(totals ?? emptySample(), totalsOf(earlier));
    }
    if (totals && account && !account.isEnding) dropUnknown(totals, account.reading);
    return totals;
  }

  private takeWithInner(account: Account, cgroup: Cgroup, values: Values, inner: readonly InnerReading[]): void {
    const present = inner.filter((part) => part.cgroup.removedAt === undefined);
    const binding = present.filter(({ binds }) => binds);
    // A level that has just been removed stays until the next reading, with its final figures.
    if (present.length === inner.length && (binding.length > 0 || account.throttling)) {
      account.throttling ??= new StackedThrottling(account.counters);
      account.throttling.setLevels(
        [{ cgroup, values }, ...binding].map((level) => ({
          book: this.accountOf(level.cgroup).counters,
          hasQuota: hasQuota(level.values),
        })),
      );
    }
    account.counters.take(values, false);
    for (const part of present) this.takeInner(account, part.cgroup, part.values, false);
  }

  private takeInner(container: Account, cgroup: Cgroup, values: Values, isFinal: boolean): void {
    const { counters } = this.accountOf(cgroup);
    const before = LOCAL_FIELDS.map((field) => valueAt(counters.totals, field) || 0);
    counters.take(values, isFinal);
    for (const [index, field] of LOCAL_FIELDS.entries()) {
      const gain = valueAt(counters.totals, field) - valueAt(before, index);
      if (!(gain > 0)) continue;
      container.inside ??= absentValues();
      container.inside[field] = sum(valueAt(container.inside, field), gain);
    }
  }

  private legacyFor(cgroup: Cgroup): Books | undefined {
    return cgroup.ownsRow && cgroup === cgroup.row.cgroups.at(-1) ? this.legacies.get(cgroup.row) : undefined;
  }

  private accountOf(cgroup: Cgroup): Account {
    let account = this.accounts.get(cgroup);
    if (!account) {
      const counters = new CounterBook(this.legacyFor(cgroup)?.counters);
      account = { counters, reading: NO_READING, peak: Number.NaN, isEnding: false };
      this.accounts.set(cgroup, account);
    }
    return account;
  }
}
