import { Unsupported } from '../common/errors.js';
import type { EventStream } from '../events/stream.js';
import type { BpfObject } from '../kernel/object.js';
import type { Node } from './node.js';

/** Losses are gathered for this long, so that a storm gives few gaps. */
const GAP_INTERVAL_MS = 100;
const LONGEST_DELAY_MS = 1000;

function total(objects: BpfObject[], count: (object: BpfObject) => number): number {
  return objects.reduce((sum, object) => sum + count(object), 0);
}

/** Turns the kernel's counts of what it dropped into gaps, and notes what those losses have put in doubt. */
export class LossWatch {
  /** Calls for which the kernel ran no program, by probe, as of the last `checkMisses`. */
  readonly skipped = new Map<string, number>();
  /** An exec may have been lost, so the processes should be listed again. */
  censusDue = false;
  /** Some skips may yet turn out to be losses, so `checkMisses` is due again soon. */
  missesInDoubt = false;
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
    const noRoom = stream.noteLoss('map_full', probes.drops.eventsLost('map_full'));
    stream.noteLoss('older_call', probes.drops.eventsLost('older_call'));
    if (ringOverflowed || malformed) tracker.doubt();
    this.censusDue ||= ringOverflowed || limited || noRoom;
  }

  /** The times that no program was run at all. It takes a syscall for each hook. */
  checkMisses(isFinal = false): void {
    let [recursion, kretprobe] = [0, 0];
    this.missesInDoubt = false;
    for (const { name, objects, sendsEvents } of this.owners) {
      for (const object of objects) object.checkSkips(isFinal);
      this.missesInDoubt ||= objects.some(({ skips }) => skips.isInDoubt);
      const skipped = total(objects, ({ skips }) => skips.total);
      this.skipped.set(name, skipped);
      if (!sendsEvents) continue;
      recursion += skipped;
      kretprobe += total(objects, (object) => object.kretprobeMisses());
    }
    if (this.stream.noteLoss('recursion', recursion)) this.censusDue = true;
    this.stream.noteLoss('kretprobe', kretprobe);
  }

  /** Every attached object. The syscall gate serves several probes, and cannot tell whose calls it has missed. */
  private get owners(): { name: string; objects: BpfObject[]; sendsEvents: boolean }[] {
    const { bpf, probeStates } = this.node;
    const gates = bpf instanceof Unsupported ? [] : [...bpf.gates.values()];
    return [
      ...probeStates.map(({ probe, objects }) => ({ name: probe.name, objects, sendsEvents: 'decoders' in probe })),
      ...(gates.length > 0 ? [{ name: 'syscall_gate', objects: gates, sendsEvents: true }] : []),
    ];
  }
}
