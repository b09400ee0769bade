import { childPath } from '../../common/cgroup-path.js';
import type { Occurrence, Payload } from '../../events/event.js';
import type { Layouts, Offsets } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Needs } from '../../probing/probe.js';
import type { Cgroup } from '../../workloads/cgroups/cgroup.js';
import { hierarchyNumber } from '../../workloads/cgroups/controllers.js';
import { type Hierarchy, idOf } from '../../workloads/cgroups/hierarchies.js';
import {
  absentValues,
  emptySample,
  Field,
  isAbsent,
  normalise,
  type Values,
  valueAt,
} from '../../workloads/resources/fields.js';
import { UsageDecoder } from '../../workloads/resources/usage-decoder.js';

const RECORD_FIELDS = { depth: 'u32', controllers: 'u32', own_cpu_ns: 'u64', usage: 'bytes', path: 'bytes' } as const;
export const LIFE_NEEDS = ['kernel', 'pageSize', 'clock', 'scope', 'tracker', 'ledger', 'files', 'ioOwners'] as const;

/** Keeps the cgroup table and the final figures current from the records of cgroups' births and ends. */
export class LifeCycle {
  private readonly at: Offsets<typeof RECORD_FIELDS>;
  private readonly pathSize: number;
  private readonly usage: UsageDecoder;
  private readonly twins: [bit: number, hierarchy: Hierarchy][];

  constructor(
    layouts: Layouts,
    private readonly context: Needs<(typeof LIFE_NEEDS)[number]>,
  ) {
    this.at = layouts.struct('cgroup_record', RECORD_FIELDS);
    this.pathSize = layouts.sizeOf('cgroup_record', 'path');
    this.usage = new UsageDecoder(layouts, this.at.usage, context.pageSize);
    this.twins = context.tracker.hierarchies.twins.map((twin) => [1 << hierarchyNumber(context.kernel, twin), twin]);
  }

  created(record: RecordView, occurrence: Occurrence): Payload {
    const cgroup = this.enter(record, occurrence);
    if (cgroup) cgroup.createdSeconds = this.context.clock.wallSeconds(occurrence.timeNs);
    return { case: 'cgroupCreate', value: {} };
  }

  removed(record: RecordView, occurrence: Occurrence): Payload {
    const { ledger, tracker } = this.context;
    const cgroup = this.enter(record, occurrence);
    const final = this.figures(record, tracker.hierarchies.tracked, occurrence.cgroupId, cgroup);
    const value: { cpuSeconds?: number; peakMemoryBytes?: bigint } = {};
    const complete = (): void => {
      const values = (cgroup && ledger.valuesOf(cgroup)) ?? final;
      if (!isAbsent(values, Field.CpuUsage)) value.cpuSeconds = valueAt(values, Field.CpuUsage);
      if (!isAbsent(values, Field.PeakMemory)) value.peakMemoryBytes = BigInt(valueAt(values, Field.PeakMemory));
    };
    if (cgroup) {
      final[Field.CpuUsage] = ledger.finalCpuSeconds(
        cgroup,
        valueAt(final, Field.CpuUsage),
        record.u64(this.at.own_cpu_ns) / 1e9,
      );
      ledger.settle(cgroup, final);
      if (this.twins.length > 0) this.readTwins(cgroup);
      tracker.table.remove(cgroup);
    }
    // Twins are removed in any order. One whose files have just gone is a record or two further on.
    if (this.twins.length > 0) occurrence.complete = complete;
    else complete();
    return { case: 'cgroupRemove', value };
  }

  twinRemoved(record: RecordView, { cgroupId }: Occurrence): undefined {
    const { ledger, tracker, ioOwners } = this.context;
    const rawPath = this.pathBelow('/', record);
    const cgroup = rawPath === undefined ? undefined : tracker.table.find(rawPath);
    const [, twin] = this.twins.find(([bit]) => record.u32(this.at.controllers) & bit) ?? [];
    if (!cgroup || !twin) return;
    ledger.settle(cgroup, this.figures(record, twin, cgroupId, cgroup));
    if (twin === ioOwners.hierarchy) ioOwners.note(cgroupId, cgroup);
  }

  /** Takes the figures of twins that outlive the cgroup, unless its path already belongs to a successor. */
  private readTwins(cgroup: Cgroup): void {
    const { files, ledger, tracker } = this.context;
    if (cgroup.removedAt !== undefined || !cgroup.ownsRow || idOf(tracker.hierarchies.tracked, cgroup.rawPath)) return;
    const sample = emptySample();
    files.complete(cgroup, sample);
    normalise(sample.values);
    ledger.update(cgroup, sample);
  }

  private figures(record: RecordView, hierarchy: Hierarchy, id: number, cgroup: Cgroup | undefined): Values {
    const { ledger, tracker } = this.context;
    const values = absentValues();
    this.usage.decode(record, hierarchy, id, values, cgroup && ledger.lastReadingOf(cgroup));
    // Files know a v2 controller's state by other numbers.
    if (!tracker.iterator && hierarchy === tracker.hierarchies.v2) {
      values[Field.CpuOrigin] = values[Field.MemoryOrigin] = Number.NaN;
    }
    normalise(values);
    return values;
  }

  private enter(record: RecordView, occurrence: Occurrence): Cgroup | undefined {
    const { tracker } = this.context;
    const { table } = tracker;
    const rawPath = this.pathBelow(this.context.scope, record);
    const known = table.get(occurrence.cgroupId);
    occurrence.cgroup = known ?? (rawPath === undefined ? undefined : table.add(occurrence.cgroupId, rawPath));
    occurrence.cgroup ??= tracker.resolve(occurrence.cgroupId);
    return occurrence.cgroup;
  }

  /** Undefined when the kernel has cut the path short. */
  private pathBelow(base: string, record: RecordView): string | undefined {
    const length = record.size - this.at.path - 1;
    const depth = record.u32(this.at.depth);
    if (length >= this.pathSize - 1) return undefined;
    return depth === 0 ? base : record.raw(this.at.path, length).split('/').slice(-depth).reduce(childPath, base);
  }
}
