import type { Offset } from '../kernel/layout.js';
import type { BpfMap } from '../kernel/map.js';
import type { RecordView } from '../kernel/record.js';
import type { Cgroup, Row } from '../workloads/cgroups/cgroup.js';
import type { CgroupTable } from '../workloads/cgroups/table.js';

/** A map value's 64-bit words, by the key's second word, or by 0 when the key is a cgroup ID alone. */
export type Totals = Map<number, number[]>;

/** A cgroup can be made, counted for and removed while its events are still in the ring. */
const PATIENCE_MS = 2000;

/** The word of a value that holds this field. */
export function wordOf(offset: Offset<'u64' | 'bytes'>): number {
  return offset / 8;
}

function add(totals: Totals, detail: number, value: RecordView): void {
  const words = totals.get(detail);
  const count = value.size / 8;
  if (words) for (let index = 0; index < count; index++) words[index] = (words[index] ?? 0) + value.word(index);
  else {
    const first = new Array<number>(count);
    for (let index = 0; index < count; index++) first[index] = value.word(index);
    totals.set(detail, first);
  }
}

export function totalsIn(rows: Map<Row, Totals>, row: Row): Totals {
  const totals = rows.get(row) ?? new Map();
  rows.set(row, totals);
  return totals;
}

/** Sums a BPF map by row. The entries of a removed cgroup leave the map, and their counts stay with its row. */
export class CgroupCounters {
  readonly retired = new Map<Row, Totals>();
  /** Called with the keys of entries that are in `retired` and have yet to leave the map. */
  onRetiring: ((keys: Buffer[]) => void) | undefined;
  /** IDs that no cgroup has been found for, and since when. */
  private strangers = new Map<number, number>();
  private shared: Map<Row, Totals> | undefined;
  /** The entries in the map at the last visit. */
  entries = 0;

  constructor(
    readonly map: BpfMap,
    private readonly table: CgroupTable,
    readonly resolve: (id: number) => Cgroup | undefined,
  ) {
    table.on('expired', ({ row }) => {
      if (row.isGone) this.retired.delete(row);
    });
  }

  get hasStrangers(): boolean {
    return this.strangers.size > 0;
  }

  /** The totals so far. Callers in one turn of the event loop share them and must not change them. */
  read(): Map<Row, Totals> {
    if (this.shared) return this.shared;
    const rows = new Map<Row, Totals>();
    this.sweep((row, detail, value) => add(totalsIn(rows, row), detail, value));
    for (const [row, retired] of this.retired) {
      const totals = totalsIn(rows, row);
      for (const [detail, words] of retired) {
        const live = totals.get(detail);
        totals.set(
          detail,
          words.map((word, index) => word + (live?.[index] ?? 0)),
        );
      }
    }
    this.shared = rows;
    setImmediate(() => {
      this.shared = undefined;
    });
    return rows;
  }

  /** Retires the entries of cgroups that are gone, and shows `visit` the others. */
  sweep(visit?: (row: Row, detail: number, value: RecordView) => void): void {
    const { unattributed } = this.table;
    const now = performance.now();
    const strangers = new Map<number, number>();
    const gone: { key: Buffer; detail: number; row: Row }[] = [];
    let entries = 0;
    this.map.forEach((key, value) => {
      entries++;
      const id = key.word(0);
      const detail = key.size > 8 ? key.word(1) : 0;
      const cgroup = id === 0 ? undefined : this.resolve(id);
      const since = this.strangers.get(id) ?? now;
      if (id === 0) visit?.(unattributed, detail, value);
      else if (cgroup && cgroup.removedAt === undefined) visit?.(cgroup.row, detail, value);
      else if (!cgroup && now - since < PATIENCE_MS) strangers.set(id, since);
      else gone.push({ key: key.copy(), detail, row: cgroup?.row.cgroups.length ? cgroup.row : unattributed });
    });
    for (const { key, detail, row } of gone) {
      const value = this.onRetiring ? this.map.get(key) : this.map.take(key);
      if (value) add(totalsIn(this.retired, row), detail, value);
    }
    if (this.onRetiring && gone.length > 0) {
      this.onRetiring(gone.map(({ key }) => key));
      for (const { key } of gone) this.map.delete(key);
    }
    this.strangers = strangers;
    this.entries = entries - gone.length;
  }
}
