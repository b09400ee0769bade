import { orUnsupported, Unsupported } from '../common/errors.js';
import type { EventSink } from '../events/event.js';
import { Drops } from '../kernel/drops.js';
import type { Layouts } from '../kernel/layout.js';
import { numberKey } from '../kernel/map.js';
import { Ring } from '../kernel/ring.js';
import { runnerOf } from '../kernel/test-run.js';
import type { Collector } from '../metrics/family.js';
import {
  type Attached,
  attachProbe,
  type ForcedVariants,
  type ProbeLoader,
  type ProbeState,
  unavailable,
} from './attach.js';
import { CgroupCounters } from './cgroup-counters.js';
import { Dispatcher } from './dispatcher.js';
import { EventCounters } from './event-counters.js';
import type { Aggregator, EventSource, Probe, ProbeContext, ProbeMaps } from './probe.js';

/** Removed cgroups' entries are swept each second, and at once when this many have piled up. */
const REMOVALS_PER_SWEEP = 256;

/** A ring, and what makes events of its records. */
export interface RecordFeed {
  readonly ring: Ring;
  ringSize: number;
  dispatcher: Dispatcher;
}

/** What exists once any probe that sends events is attached. */
export interface EventFeed extends RecordFeed {
  counters: EventCounters;
}

function attachedSources({ parts }: ProbeState): EventSource[] {
  return [...new Set(parts.flatMap(({ part, variant }) => (variant ? part.events : [])))];
}

/** The enabled probes: attaches them, and looks after their maps. */
export class ProbeSet {
  readonly states: ProbeState[] = [];
  readonly collectors: Collector[] = [];
  readonly counters = new Map<string, CgroupCounters>();
  feed: EventFeed | undefined;
  drops: Drops | undefined;
  /** While the records of a downtime are read, a cgroup that is not yet known may be long in coming. */
  isBehind = false;
  private readonly aggregators: Aggregator[] = [];
  private removals = 0;

  constructor(
    readonly loader: ProbeLoader,
    private readonly context: ProbeContext,
    private readonly sink: EventSink,
  ) {
    const batch = Math.min(REMOVALS_PER_SWEEP, Math.ceil(context.options.maxCgroups / 8));
    context.tracker.table.on('removed', () => {
      if (++this.removals === batch) setImmediate(() => this.sweep());
    });
  }

  add(probe: Probe, forced: ForcedVariants): void {
    let state: ProbeState | undefined;
    const failure = orUnsupported(() => {
      const layouts = this.loader.layouts(probe.name);
      const decoders = probe.decoders?.(layouts, this.context);
      state = attachProbe(probe, probe.settings?.(this.context) ?? {}, this.loader, forced);
      if (state.objects.length === 0) return;
      this.drops ??= new Drops(this.loader, layouts);
      if (decoders) this.openFeed(layouts).dispatcher.register(layouts, decoders);
      this.addMetrics(state, layouts);
    });
    if (failure instanceof Unsupported) {
      for (const object of state?.objects ?? []) this.loader.unload(object);
      state = unavailable(probe, failure);
    }
    if (state) this.states.push(state);
  }

  /** Whether some attached part produces this member of enum record_kind. */
  produces(record: string): boolean {
    return this.states.flatMap(attachedSources).some((source) => source.record === record);
  }

  caveatOf(probe: Probe): string | undefined {
    return probe.caveat?.(this.context);
  }

  /** Call each second. */
  tick(): void {
    for (const aggregator of this.aggregators) aggregator.tick?.();
  }

  /** Call each second. */
  sweepIfDue(): void {
    if (this.removals > 0 || [...this.counters.values()].some((counters) => counters.hasStrangers)) this.sweep();
  }

  /** Also finds entries made after their cgroup's removal, as by a socket that outlives it. */
  sweep(): void {
    this.removals = 0;
    if (this.isBehind) return;
    for (const counters of this.counters.values()) counters.sweep();
  }

  tidy(): void {
    for (const aggregator of this.aggregators) aggregator.tidy?.();
  }

  namesChanged(): void {
    for (const aggregator of this.aggregators) aggregator.namesChanged?.();
  }

  private mapsFor(objects: readonly Attached[]): ProbeMaps {
    const { tracker } = this.context;
    return {
      map: (name) => this.loader.map(name),
      counters: (name, resolve = (id) => tracker.resolve(id)) => {
        const counters = new CgroupCounters(this.loader.map(name), tracker.table, resolve);
        this.counters.set(name, counters);
        return counters;
      },
      program: (name) => {
        const programs = objects.flatMap(({ misses }) => misses.sources.programs);
        return runnerOf(this.loader.libbpf, programs, name);
      },
      note: (name) => this.loader.note?.(name),
    };
  }

  private openFeed(layouts: Layouts): EventFeed {
    if (this.feed) return this.feed;
    const { loader, context } = this;
    const { shape } = loader.map('events');
    const unattributed = numberKey(0);
    loader.map('cgroup_events').addZeros(unattributed);
    let ring: Ring | undefined;
    this.feed = {
      dispatcher: new Dispatcher(layouts, context, this.sink),
      counters: new EventCounters(
        layouts,
        this.mapsFor([]).counters('cgroup_events'),
        context.tracker.table,
        context.labels,
      ),
      // Mapped on first use, when libbpf has freed its megabytes, which lowers the agent's peak.
      get ring() {
        ring ??= new Ring(loader.libc, shape);
        return ring;
      },
      ringSize: shape.capacity,
    };
    return this.feed;
  }

  private addMetrics(state: ProbeState, layouts: Layouts): void {
    const { name: group, aggregator: createAggregator } = state.probe;
    const sources = attachedSources(state);
    const counters = this.feed?.counters;
    if (counters && sources.length > 0) this.collectors.push({ group, read: () => counters.read(sources) });
    const aggregator = createAggregator?.(layouts, this.context, this.mapsFor(state.objects));
    if (!aggregator) return;
    this.aggregators.push(aggregator);
    this.collectors.push({ group, read: () => aggregator.read() });
  }
}
