import { messageOf, UserError } from '../common/errors.js';
import type { Library } from '../kernel/foreign/library.js';
import type { ForeignMap } from '../kernel/foreign/map.js';
import type { ForeignObject } from '../kernel/foreign/object.js';
import type { ForeignProgram } from '../kernel/foreign/program.js';
import type { CgroupTracker } from '../workloads/cgroups/tracker.js';
import type { MetricConfig, ProbeConfig } from './config.js';
import type { Value, Warn } from './document.js';
import { Drops } from './drops.js';
import type { ProbeFile } from './folder.js';
import { inSequence, layOut, splitsByCpu } from './key-layout.js';
import { KeyReader } from './key-reader.js';
import { checkMarksMap, markCgroups } from './marks.js';
import { CustomMetric, type Source, seriesPerSet } from './metric.js';
import type { Names } from './names/all.js';
import { requireV2 } from './names/cgroups.js';
import { openObserving } from './only-observes.js';
import { Owners } from './owners.js';
import { SampleCounts } from './sample-counts.js';

export interface Surroundings {
  library: Library;
  tracker: CgroupTracker;
  names: Names;
  maxSeries: number;
}

/** One of a user's probes, checked, loaded and attached. */
export class CustomProbe {
  readonly metrics: CustomMetric[] = [];
  readonly drops: Drops[] = [];
  /** Each with why it is not attached, if it is not. */
  readonly programs = new Map<ForeignProgram, string | undefined>();
  private readonly object: ForeignObject;
  private readonly closers: (() => void)[] = [];

  private constructor(
    private readonly surroundings: Surroundings,
    private readonly file: ProbeFile,
    private readonly warn: Warn,
  ) {
    this.object = this.inObject(() => openObserving(surroundings.library, file.name.replace(/\..*/, ''), file.bytes));
  }

  /** Throws UserError, and then leaves nothing behind. */
  static async start(
    surroundings: Surroundings,
    config: ProbeConfig,
    file: ProbeFile,
    warn: Warn,
  ): Promise<CustomProbe> {
    const probe = new CustomProbe(surroundings, file, warn);
    try {
      await probe.load(config);
      probe.attach();
      return probe;
    } catch (error) {
      await probe.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.metrics.map((metric) => metric.close()));
    for (const close of this.closers) close();
    this.object.close();
  }

  private async load({ metrics, kaddrs, marks }: ProbeConfig): Promise<void> {
    const { object, warn } = this;
    const { names, tracker } = this.surroundings;
    const starters = metrics.map((metric) => this.plan(metric));
    if (marks) {
      requireV2(tracker);
      checkMarksMap(marks, this.mapFor(marks));
    }
    for (const map of object.maps.values())
      if (map.unpin()) warn(`${this.file.name}: the map ${map.name} asks to be pinned, which is ignored`);
    if (kaddrs.length > 0) await this.setAddresses(kaddrs);
    this.inObject(() => object.load());
    const labels = metrics.flatMap((metric) => metric.labels);
    await names.prepare(
      labels.flatMap(({ decoders }) => decoders.map(({ name }) => name)),
      warn,
    );
    for (const start of starters) this.metrics.push(start());
    if (!marks) return;
    const drops = this.dropsOf(marks.name);
    this.closers.push(markCgroups(marks, this.mapFor(marks), tracker, names.cgroups, () => drops.add('no_room')));
  }

  /** Checks a metric against its map. What it returns starts it, once the object is loaded. */
  private plan(config: MetricConfig): () => CustomMetric {
    const { names, tracker, maxSeries } = this.surroundings;
    const { name, place, labels, flushMs } = config;
    const map = this.mapFor(config);
    const hasRows = labels.some(({ isWorkload }) => isWorkload);
    if (seriesPerSet(config) > maxSeries) throw place.fault(`${name} has more buckets than --custom-max-series allows`);
    if (flushMs !== undefined) {
      if (map.kind !== 'perf') throw place.fault(`${name} has perf_event_array, but its map is of another type`);
      const unsized = labels.find(({ size }) => size === 0);
      if (unsized) throw unsized.place.fault(`the label ${unsized.name} needs a size, as samples have no type`);
    } else {
      if (map.kind === 'perf')
        throw place.fault(`${name} is a perf event array, so it must be a counter with perf_event_array: true`);
      if (!['hash', 'array', 'trie'].includes(map.kind))
        throw place.fault(`the map ${name} must be a hash or an array`);
      if (map.valueSize !== 8) throw place.fault(`the values of ${name} have ${map.valueSize} bytes, and must be u64`);
      if (hasRows && map.kind !== 'hash') throw place.fault(`the decoder workload needs ${name} to be a hash map`);
    }
    const slices = flushMs === undefined ? layOut(config, map) : inSequence(labels);
    const keys = new KeyReader(config, slices, names);
    return () => {
      const drops = this.dropsOf(name);
      const size = Math.max(0, ...slices.map((slice) => slice.offset + slice.size));
      // Rows' counts are freed with their cgroups instead.
      const source =
        flushMs === undefined ? map : this.countSamples(map, size, hasRows ? Number.POSITIVE_INFINITY : flushMs, drops);
      const owners = hasRows ? new Owners(tracker) : undefined;
      return new CustomMetric({
        config,
        source,
        keys,
        splitsByCpu: splitsByCpu(config, map),
        owners,
        maxSeries,
        drops,
      });
    };
  }

  private countSamples(map: ForeignMap, size: number, flushMs: number, drops: Drops): Source {
    const { library, maxSeries } = this.surroundings;
    const drop = (count: number): void => drops.add('no_room', count);
    const counts = new SampleCounts(library.libbpf, map.fd, { size, capacity: maxSeries, flushMs, drop });
    this.closers.push(() => counts.close());
    return counts;
  }

  private async setAddresses(kaddrs: Value[]): Promise<void> {
    const { symbols } = this.surroundings.names;
    await symbols.refresh();
    for (const symbol of kaddrs) {
      const address = symbols.addressOf(symbol.requiredText());
      if (address === undefined) throw symbol.fault(`the kernel has no symbol ${symbol.text()}`);
      this.inObject(() => this.object.setConstant(`kaddr_${symbol.text()}`, address));
    }
  }

  /** A program that cannot be attached costs only itself, unless none can. */
  private attach(): void {
    const { object, programs } = this;
    for (const program of object.programs.toSorted((a, b) => Number(a.runsAtStart) - Number(b.runsAtStart))) {
      try {
        object.attach(program);
        programs.set(program, undefined);
      } catch (error) {
        programs.set(program, `${program.name} (${program.section}): ${messageOf(error)}`);
      }
    }
    const errors = [...programs.values()];
    if (errors.every(Boolean)) throw new UserError(`${this.file.name}: no program could be attached; ${errors[0]}`);
  }

  private mapFor({ name, place }: { name: string; place: Value }): ForeignMap {
    const { maps } = this.object;
    const map = maps.get(name);
    if (!map)
      throw place.fault(`${this.file.name} has no map ${name}; it has ${[...maps.keys()].join(', ') || 'none'}`);
    return map;
  }

  private dropsOf(map: string): Drops {
    const drops = this.drops.find((candidate) => candidate.map === map) ?? new Drops(map, this.warn);
    if (!this.drops.includes(drops)) this.drops.push(drops);
    return drops;
  }

  private inObject<T>(action: () => T): T {
    try {
      return action();
    } catch (error) {
      throw new UserError(`${this.file.name}: ${messageOf(error)}`);
    }
  }
}
