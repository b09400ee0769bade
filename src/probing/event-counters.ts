import type { Layouts } from '../kernel/layout.js';
import { counter, type Family, type Metric, type Reading } from '../metrics/family.js';
import type { RowLabels } from '../metrics/labels.js';
import { familyOf, type Subject } from '../metrics/subjects.js';
import type { Row } from '../workloads/cgroups/cgroup.js';
import type { CgroupTable } from '../workloads/cgroups/table.js';
import { type CgroupCounters, wordOf } from './cgroup-counters.js';
import type { EventSource } from './probe.js';

const RATE_LIMITED = counter('cgwatch_events_rate_limited_total', 'Its events dropped by --event-rate-limit.');

/** The events that the kernel has counted for each row, whether or not they reached the agent. */
export class EventCounters {
  private readonly words: Map<string, number>;
  private readonly rateLimitedWord: number;

  constructor(
    layouts: Layouts,
    private readonly counters: CgroupCounters,
    private readonly table: CgroupTable,
    private readonly labels: RowLabels,
  ) {
    const at = layouts.struct('event_counts', { by_kind: 'bytes', rate_limited: 'u64' });
    const kinds = layouts.constants('record_kind', '');
    this.words = new Map(kinds.map(([name, kind]) => [name.toUpperCase(), wordOf(at.by_kind) + kind]));
    this.rateLimitedWord = wordOf(at.rate_limited);
  }

  /** The count of one kind of record, by row. */
  countOf(record: string): (row: Row) => number {
    return this.column(this.words.get(record) ?? -1);
  }

  read(sources: readonly EventSource[]): Reading {
    const counts = sources.map((source) => ({ source, count: this.countOf(source.record) }));
    return {
      families: counts.flatMap(({ source, count }) =>
        source.counter ? this.familyOf(source.counter, count, !source.rare) : [],
      ),
      usage: (row) =>
        Object.fromEntries(counts.flatMap(({ source, count }) => (source.usage ? [[source.usage, count(row)]] : []))),
    };
  }

  rateLimited(): Family {
    return this.familyOf(RATE_LIMITED, this.column(this.rateLimitedWord), false);
  }

  private column(word: number): (row: Row) => number {
    const totals = this.counters.read();
    return (row) => totals.get(row)?.get(0)?.[word] ?? 0;
  }

  private familyOf(metric: Metric, count: (row: Row) => number, withZeros: boolean): Family {
    const { rows, unattributed } = this.table;
    const subjects: Subject[] = [];
    for (const row of [...rows.values(), unattributed]) {
      const value = count(row);
      if (value > 0 || (withZeros && row !== unattributed))
        subjects.push({ row: this.labels.of(row), extra: '', values: [value] });
    }
    return familyOf([metric, 0], subjects);
  }
}
