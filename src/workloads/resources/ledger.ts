import type { Cgroup, Row } from '../cgroup.js';
import type { CgroupTable } from '../table.js';
import { COUNTER_FIELDS, type CounterSets, emptySample, Field, type Sample, type Values, valueAt } from './fields.js';

/** The larger of two values, either of which may be absent. */
function larger(a: number, b: number): number {
  return a > b || Number.isNaN(b) ? a : b;
}

function sum(a: number, b: number): number {
  return Number.isNaN(a) || Number.isNaN(b) ? larger(a, b) : a + b;
}

function addSets(a: CounterSets | undefined, b: CounterSets | undefined): CounterSets | undefined {
  if (!a || !b) return a ?? b;
  const total = new Map(a);
  for (const [name, counters] of b) {
    const others = a.get(name) ?? [];
    const length = Math.max(counters.length, others.length);
    total.set(
      name,
      Array.from({ length }, (_, index) => sum(valueAt(counters, index), valueAt(others, index))),
    );
  }
  return total;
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

/** Keeps each cgroup's latest figures, so that counters never go backwards and outlive the cgroup. Samples never change. */
export class UsageLedger {
  private readonly latest = new Map<Cgroup, Sample>();
  /** The counters of expired cgroups whose row lives on. */
  private readonly carried = new WeakMap<Row, Sample>();
  private readonly removedChildrenCpu = new WeakMap<Cgroup, number>();

  constructor(table: CgroupTable) {
    table.on('removed', (cgroup) => this.settle(cgroup, emptySample().values));
    table.on('expired', (cgroup) => {
      const last = this.latest.get(cgroup);
      this.latest.delete(cgroup);
      if (!last || !cgroup.ownsRow || cgroup.row.isGone) return;
      this.carried.set(cgroup.row, continued(last, this.carried.get(cgroup.row) ?? emptySample()));
    });
  }

  valuesOf(cgroup: Cgroup): Values | undefined {
    return this.latest.get(cgroup)?.values;
  }

  /** Takes a fresh reading of a live cgroup. A counter that has fallen or vanished keeps its last value. */
  update(cgroup: Cgroup, sample: Sample): void {
    if (cgroup.removedAt !== undefined) return;
    const last = this.latest.get(cgroup);
    if (last) {
      const { values } = sample;
      for (let field = 0; field < COUNTER_FIELDS; field++)
        values[field] = larger(valueAt(values, field), valueAt(last.values, field));
      if (Number.isNaN(values[Field.PeakMemory])) values[Field.PeakMemory] = valueAt(last.values, Field.PeakMemory);
      sample.devices ??= last.devices;
      sample.interfaces ??= last.interfaces;
    }
    this.latest.set(cgroup, sample);
  }

  /** Takes figures from the end of the cgroup or of a twin. Once the cgroup is removed, only counters and peak stay. */
  settle(cgroup: Cgroup, final: Values): void {
    const last = this.latest.get(cgroup) ?? emptySample();
    const values = last.values.map((value, field) => {
      if (field <= Field.PeakMemory) return larger(value, valueAt(final, field));
      return cgroup.removedAt === undefined ? value : Number.NaN;
    });
    this.latest.set(cgroup, { ...last, values });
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
    const sample = newest && this.latest.get(newest);
    const carried = this.carried.get(row);
    if (!carried && row.cgroups.length === 1) return sample;
    const earlier = [carried, ...row.cgroups.slice(0, -1).map((cgroup) => this.latest.get(cgroup))];
    return earlier.reduce((total: Sample, other) => (other ? continued(total, other) : total), sample ?? emptySample());
  }
}
