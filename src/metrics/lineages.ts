import type { Cgroup, Names, Row } from '../workloads/cgroups/cgroup.js';
import { Field, type Sample, sum, valueAt } from '../workloads/resources/fields.js';
import { isContainer } from '../workloads/resources/reader.js';
import { type Collector, counter, type Family, family, type Reading } from './family.js';
import { chosenLabels, labelSet } from './labels.js';

const METRICS = [
  counter('cgwatch_container_cpu_seconds_total', 'CPU time used by all its runs.'),
  counter('cgwatch_container_cpu_throttled_seconds_total', 'Time that they spent throttled, summed over CPUs.'),
  counter('cgwatch_container_oom_kills_total', 'Their processes killed for lack of memory.'),
  counter('cgwatch_container_starts_total', 'Runs started.'),
];

/** How long series outlast their last row. It is the kubelet's longest wait before a restart. */
const LINGER_MS = 300_000;
/** A client that is new after this long may have had these series under another address. */
const YOUNG_MS = 120_000;
const MOST_SCRAPERS = 256;

/** The successive runs of one container: those with the same names. */
interface Lineage {
  readonly labels: Buffer;
  /** One for each metric. Replaced, not changed, since a slow scrape may still be writing them. */
  totals: number[];
  /** For each, the first reading that had it. */
  readonly since: number[];
  seenAt: number;
}

/** What has been counted of a row. */
interface Counted {
  figures: number[];
  readonly runs: WeakSet<Cgroup>;
  /** It is older than the agent, so a figure's first reading is not a gain. */
  readonly isOld: boolean;
}

export interface LineageSources {
  /** The rows that exist now. */
  rows: Iterable<Row>;
  read(): Promise<[Row, Sample][]>;
  /** The oom probe's counts. Without it, they come from the cgroups' files. */
  oomKills: (() => (row: Row) => number) | undefined;
  /** Whether those go on from an earlier agent's. */
  killsAreKept: boolean;
  /** The figures that an earlier agent left of a row whose runs had all ended. */
  finalOf?(row: Row): Sample | undefined;
  /** Whether the row is about to get its names. It is counted once it has. */
  awaitsNames(row: Row): boolean;
  mostSeries: number;
}

/**
 * Counters that `increase()` can use for short containers. A row's own series begins at whatever was used before its
 * first scrape, and each restart makes a new one. These go on through restarts, and each client first gets them as 0.
 */
export class Lineages implements Collector {
  readonly group = 'containers';
  /** Least recently seen first. */
  private readonly lineages = new Map<string, Lineage>();
  private readonly counted = new WeakMap<Row, Counted>();
  private readonly keys = new WeakMap<Names, string>();
  /** The last reading that each client got, least recent first. */
  private readonly scrapers = new Map<string, number>();
  private readonly startedAt = performance.now();
  private readings = 0;

  constructor(private readonly sources: LineageSources) {
    const kills = sources.oomKills && !sources.killsAreKept ? 0 : Number.NaN;
    for (const row of [...sources.rows].filter(isContainer)) {
      const { values = [] } = sources.finalOf?.(row) ?? {};
      const figures = [valueAt(values, Field.CpuUsage), valueAt(values, Field.ThrottledTime), kills];
      this.counted.set(row, { figures, runs: new WeakSet(row.cgroups), isOld: true });
    }
  }

  async read(): Promise<Reading> {
    const { sources, lineages } = this;
    const samples = await sources.read();
    const kills = sources.oomKills?.();
    const now = performance.now();
    const reading = ++this.readings;
    for (const [row, { values }] of samples) {
      if (!isContainer(row) || row.names.sandbox || sources.awaitsNames(row)) continue;
      const figures = [Field.CpuUsage, Field.ThrottledTime, Field.OomKills].map((field) => valueAt(values, field));
      if (kills) figures[2] = kills(row);
      this.add(row, this.gainsOf(row, figures, valueAt(values, Field.StartTime)), now);
    }
    for (const [key, { seenAt }] of lineages) {
      if (seenAt === now || (now - seenAt < LINGER_MS && lineages.size <= sources.mostSeries)) break;
      lineages.delete(key);
    }

    const shown = [...lineages.values()].map((lineage) => ({ ...lineage }));
    const familiesAfter = (earlier: number): Family[] =>
      METRICS.map((metric, index) =>
        family(metric, shown, ({ labels, totals, since }, out) => {
          const total = valueAt(totals, index);
          out.series(labels, valueAt(since, index) > earlier && total > 0 ? 0 : total);
        }),
      );
    return {
      families: familiesAfter(reading),
      familiesFor: (scraper) => familiesAfter(this.lastReadingOf(scraper, reading)),
      // A scrape that timed out has stored no zeros, so the next must have them again.
      deliveredTo: (scraper) =>
        void this.scrapers.set(scraper, Math.max(reading, this.lastReadingOf(scraper, reading))),
    };
  }

  /** What the row has used since it was last read, and how many runs it has started. */
  private gainsOf(row: Row, figures: number[], startSeconds: number): number[] {
    // One that --max-cgroups kept out of the table can be old too.
    const isOld = startSeconds < Math.floor(performance.timeOrigin / 1000);
    const counted = this.counted.get(row) ?? { figures: [], runs: new WeakSet(isOld ? row.cgroups : []), isOld };
    this.counted.set(row, counted);
    const gains = figures.map((figure, index) => {
      let earlier = valueAt(counted.figures, index);
      if (Number.isNaN(earlier)) earlier = counted.isOld ? figure : 0;
      if (!Number.isNaN(figure)) counted.figures[index] = Math.max(earlier, figure);
      return Math.max(0, figure - earlier);
    });
    const started = row.cgroups.filter((cgroup) => !counted.runs.has(cgroup));
    for (const cgroup of started) counted.runs.add(cgroup);
    return [...gains, started.length];
  }

  private add({ names }: Row, gains: number[], now: number): void {
    const { container, namespace, pod } = names;
    const key = this.keys.get(names) ?? (labelSet({ container, namespace, pod }) + chosenLabels(names)).slice(1);
    this.keys.set(names, key);
    const lineage = this.lineages.get(key) ?? { labels: Buffer.from(key), totals: [], since: [], seenAt: now };
    lineage.totals = gains.map((gain, index) => sum(valueAt(lineage.totals, index), gain));
    for (const [index, gain] of gains.entries()) if (!Number.isNaN(gain)) lineage.since[index] ??= this.readings;
    lineage.seenAt = now;
    this.lineages.delete(key);
    this.lineages.set(key, lineage);
  }

  /** The last reading that the client got. One that is new and late counts as having had this one. */
  private lastReadingOf(scraper: string, reading: number): number {
    const { scrapers } = this;
    const earlier = scrapers.get(scraper) ?? (performance.now() - this.startedAt < YOUNG_MS ? 0 : reading);
    scrapers.delete(scraper);
    scrapers.set(scraper, earlier);
    for (const [oldest] of scrapers) if (scrapers.size > MOST_SCRAPERS) scrapers.delete(oldest);
    return earlier;
  }
}
