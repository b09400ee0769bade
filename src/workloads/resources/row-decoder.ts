import type { Layouts, Offset, Offsets } from '../../kernel/layout.js';
import type { NumberField, RecordView } from '../../kernel/record.js';
import type { Hierarchy } from '../cgroups/hierarchies.js';
import { Field, type Members, type Values } from './fields.js';
import { UsageDecoder } from './usage-decoder.js';

const PRESSURE_FIELDS = {
  cpu_some_ns: Field.CpuWaiting,
  cpu_full_ns: Field.CpuStalled,
  memory_some_ns: Field.MemoryWaiting,
  memory_full_ns: Field.MemoryStalled,
  io_some_ns: Field.IoWaiting,
  io_full_ns: Field.IoStalled,
};
const HINT_FIELDS = { has_disks: Field.HasDisks, memory_stat_hash: Field.MemoryStatHash };
const MEMBER_FIELDS = { complete: 'u32', processes: 'u32', pid: 'u32', netns_inode: 'u32' } as const;

/** Reads the figures in a row of the cgroup iterator. */
export class RowDecoder {
  private readonly usage: UsageDecoder;
  private readonly pressure: NumberField[];
  private readonly hashAt: Offset<'u64'>;
  private readonly hints: NumberField[];
  private readonly at: Offsets<typeof MEMBER_FIELDS>;

  constructor(layouts: Layouts, pageSize: number) {
    const parts = layouts.struct('cgroup_row', { usage: 'bytes', pressure: 'bytes', members: 'bytes' });
    this.usage = new UsageDecoder(layouts, parts.usage, pageSize);
    this.pressure = Object.entries(PRESSURE_FIELDS).map(([name, place]) => ({
      offset: layouts.field('cgroup_pressure', name, 'u64', parts.pressure),
      place,
      divisor: 1e3,
    }));
    this.hashAt = layouts.field('cgroup_row', 'memory_stat_hash', 'u64');
    this.hints = Object.entries(HINT_FIELDS).map(([name, place]) => ({
      offset: layouts.field('cgroup_row', name, 'u64'),
      place,
      divisor: 1,
    }));
    this.at = layouts.struct('cgroup_members', MEMBER_FIELDS, parts.members);
  }

  /** Overwrites the values that the row has. `previous` is the cgroup's last reading. */
  figures(row: RecordView, hierarchy: Hierarchy, id: number, values: Values, previous: Values | undefined): void {
    this.usage.decode(row, hierarchy, id, values, previous);
    row.copyNumbers(this.hints, values);
    if (hierarchy.controllers.length > 0) return;
    // As when io.stat is read and found empty.
    if (values[Field.HasDisks] === 0) values[Field.IoOrigin] = 0;
    row.copyNumbers(this.pressure, values);
    // In whole microseconds, as the files have it.
    for (let field = Field.CpuWaiting; field <= Field.IoStalled; field++)
      values[field] = Math.floor(values[field] ?? Number.NaN) / 1e6;
  }

  memoryStatHash(row: RecordView): number {
    return row.u64(this.hashAt);
  }

  /** Undefined when only cgroup.procs can tell. */
  members(row: RecordView): Members | undefined {
    const { at } = this;
    if (row.u32(at.complete) === 0) return undefined;
    return { count: row.u32(at.processes), first: row.u32(at.pid), netnsInode: row.u32(at.netns_inode) };
  }
}
