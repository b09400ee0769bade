import { UserError } from '../common/errors.js';
import type { Collector, Family, Reading } from './family.js';

export interface Scrape {
  families: Family[];
  /** Call it unless the client gave up first. */
  delivered(): void;
}

/** The groups of metrics. Requests that overlap in time share one reading of each. */
export class Registry {
  private readonly reading = new Map<Collector, Promise<Reading>>();

  constructor(
    private readonly collectors: readonly Collector[],
    /** Every valid name, including those of probes that are off. */
    readonly groups: readonly string[],
    /** Brings the cgroup table up to date. */
    readonly prepare: () => void,
    /** Gives the containers that this has found a moment to get their names. */
    private readonly naming: () => Promise<void> = () => Promise.resolve(),
  ) {}

  /** Reads the groups in `collect`, or all when it is empty, less those in `exclude`. */
  read(collect: readonly string[] = [], exclude: readonly string[] = [], isScrape = false): Promise<Reading[]> {
    const unknown = [...collect, ...exclude].find((group) => !this.groups.includes(group));
    if (unknown !== undefined) {
      throw new UserError(`there is no metric group ${JSON.stringify(unknown)}; choose from ${this.groups.join(', ')}`);
    }
    this.prepare();
    const chosen = this.collectors.filter(
      ({ group, isOnlyScraped }) =>
        (isScrape || !isOnlyScraped) && (collect.length === 0 || collect.includes(group)) && !exclude.includes(group),
    );
    return this.naming().then(() => Promise.all(chosen.map((collector) => this.readOne(collector))));
  }

  /** The same as series. `scraper` tells one client from another. */
  async scrape(scraper: string, collect: readonly string[], exclude: readonly string[]): Promise<Scrape> {
    const readings = await this.read(collect, exclude, true);
    return {
      families: readings.flatMap((reading) => reading.familiesFor?.(scraper) ?? reading.families),
      delivered() {
        for (const reading of readings) reading.deliveredTo?.(scraper);
      },
    };
  }

  private readOne(collector: Collector): Promise<Reading> {
    const shared =
      this.reading.get(collector) ??
      Promise.resolve()
        .then(() => collector.read())
        .finally(() => this.reading.delete(collector));
    this.reading.set(collector, shared);
    return shared;
  }
}
