import type { EventStream } from '../events/stream.js';
import type { BpfObject } from '../kernel/object.js';
import type { Node } from './node.js';

/** Losses are gathered for this long, so that a storm gives few gaps. */
const GAP_INTERVAL_MS = 100;
const LONGEST_DELAY_MS = 1000;

function total(objects: BpfObject[], count: 'recursionMisses' | 'kretprobeMisses'): number {
  return objects.reduce((sum, object) => sum + object[count](), 0);
}

/** Turns the kernel's counts of what it dropped into gaps, and notes what those losses have put in doubt. */
export class LossWatch {
  /** Runs that the kernel skipped, by probe, as of the last `checkMisses`. */
  readonly skipped = new Map<string, number>();
  /** An exec may have been lost, so the processes should be listed again. */
  censusDue = false;
  private checkedAt = 0;
  private behindSince: number | undefined;

  constructor(
    private readonly node: Node,
    private readonly stream: EventStream,
    private readonly malformed: () => number,
  ) {}

  /** A gap is written once the ring is empty, so that it follows the events before it, unless that never happens. */
  afterSlice(emptied: boolean): void {
    const now = performance.now();
    this.behindSince = emptied ? undefined : (this.behindSince ?? now);
    const isDue = emptied || now - (this.behindSince ?? now) > LONGEST_DELAY_MS;
    if (isDue && now - this.checkedAt > GAP_INTERVAL_MS) this.checkDrops();
  }

  /** What the programs themselves counted. It takes no syscall. */
  checkDrops(): void {
    const { stream } = this;
    const { probes, tracker } = this.node;
    this.checkedAt = performance.now();
    if (!probes?.drops) return;
    const ringOverflowed = stream.noteLoss('ring_full', probes.drops.eventsLost('ring_full'));
    const malformed = stream.noteLoss('malformed', this.malformed());
    const limited = stream.noteLoss('rate_limit', probes.drops.eventsLost('rate_limit'));
    stream.noteLoss('map_full', probes.drops.eventsLost('map_full'));
    if (ringOverflowed || malformed) tracker.doubt();
    this.censusDue ||= ringOverflowed || limited;
  }

  /** The times that a program was not run at all. It takes a syscall for each program. */
  checkMisses(): void {
    let [recursion, kretprobe] = [0, 0];
    for (const { probe, objects } of this.node.probeStates) {
      const skipped = total(objects, 'recursionMisses');
      this.skipped.set(probe.name, skipped);
      if (!probe.decoders) continue;
      recursion += skipped;
      kretprobe += total(objects, 'kretprobeMisses');
    }
    this.stream.noteLoss('recursion', recursion);
    this.stream.noteLoss('kretprobe', kretprobe);
  }
}
