import { orUnsupported } from '../common/errors.js';
import type { EventSink } from '../events/event.js';
import { DROP_REASONS, Drops } from '../kernel/drops.js';
import type { Loader } from '../kernel/loader.js';
import { Ring } from '../kernel/ring.js';
import { PROBES } from '../probes/all.js';
import { Dispatcher } from '../probing/dispatcher.js';
import type { ProbeContext } from '../probing/probe.js';
import type { RecordFeed } from '../probing/probe-set.js';
import type { Generation } from './generation.js';

type KernelLoss = (typeof DROP_REASONS)[number] | 'recursion' | 'kretprobe';

/** What a replaced generation has recorded, read by its own layouts. Make it while the kernel's types are loaded. */
export class Backlog {
  readonly feed: RecordFeed | undefined;

  constructor(
    readonly generation: Generation,
    private readonly loader: Loader,
    context: ProbeContext,
    sink: EventSink,
  ) {
    const { layouts, manifest } = generation;
    const probes = PROBES.filter(({ name, decoders }) => decoders && manifest.probes.includes(name));
    const shape = generation.find('events')?.shape;
    if (!shape || probes.length === 0) return;
    const dispatcher = new Dispatcher(layouts, context, sink);
    // The records of a probe whose old layout lacks a field are counted as malformed.
    for (const { decoders } of probes)
      orUnsupported(() =>
        dispatcher.register(layouts, decoders?.(layouts, { ...context, scope: manifest.scope }) ?? {}),
      );
    this.feed = { ring: new Ring(loader.libc, shape), ringSize: shape.capacity, dispatcher };
  }

  /** All the events that its programs ever lost. */
  losses(): [KernelLoss, number][] {
    const { generation, loader } = this;
    if (!this.feed) return [];
    const drops = new Drops({ libc: loader.libc, map: (name) => generation.map(name) }, generation.layouts);
    const dropped = DROP_REASONS.map((reason): [KernelLoss, number] => [reason, drops.eventsLost(reason)]);
    drops.close();
    let [recursion, kretprobe] = [0, 0];
    for (const object of Object.values(generation.manifest.objects).filter(({ sendsEvents }) => sendsEvents)) {
      const { misses } = generation.attached(object, loader.kretprobes);
      misses.check(true);
      recursion += misses.skips.total;
      kretprobe += misses.returns;
    }
    return [...dropped, ['recursion', recursion], ['kretprobe', kretprobe]];
  }

  remove(): void {
    this.feed?.ring.close();
    this.generation.remove();
  }
}
