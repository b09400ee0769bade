import type { LossReason } from '../events/losses.js';
import type { EventStream } from '../events/stream.js';
import type { Misses } from '../kernel/misses.js';
import type { Attached } from '../probing/attach.js';
import type { Observer } from './observer.js';

/** Losses are gathered for this long, so that a storm gives few gaps. */
const GAP_INTERVAL_MS = 100;
const LONGEST_DELAY_MS = 1000;

function total(objects: Attached[], count: (misses: Misses) => number): number {
  return objects.reduce((sum, { misses }) => sum + count(misses), 0);
}

/** Turns the kernel's counts of what it dropped into gaps, and notes what those losses have put in doubt. */
export class LossWatch {
  /** Calls for which the kernel ran no program, by probe, as of the last `checkMisses`. */
  readonly skipped = new Map<string, number>();
  /** An exec may have been lost, so the processes should be listed again. */
  censusDue = false;
  /** Some skips may yet turn out to be losses, so `checkMisses` is due again soon. */
  missesInDoubt = false;
  /** While the ring of earlier programs is read, the losses of the present ones must wait for their place. */
  isPaused = false;
  private before: Partial<Record<LossReason, number>> = {};
  private malformed = 0;
  private checkedAt = 0;
  /** The programs' count of all that they dropped, as of the last check. */
  private dropsNoted = -1;
  private behindSince: number | undefined;

  constructor(
    private readonly observer: Observer,
    private readonly stream: EventStream,
  ) {}

  /** Ends a pause. The present programs' losses come on top of these. */
  countFrom(before: Partial<Record<LossReason, number>>): void {
    this.before = before;
    this.isPaused = false;
  }

  noteMalformed(): void {
    this.malformed++;
  }

  /** A gap is written once the ring is empty, so that it follows the events before it, unless that never happens. */
  afterSlice(emptied: boolean): void {
    if (this.malformed > 0) {
      this.stream.noteLoss('malformed', this.stream.lost.get('malformed') + this.malformed);
      this.malformed = 0;
      this.observer.tracker.doubt();
    }
    if (this.observer.probes?.drops?.allEventsLost === this.dropsNoted) {
      this.behindSince = undefined;
      return;
    }
    const now = performance.now();
    this.behindSince = emptied ? undefined : (this.behindSince ?? now);
    const isDue = emptied || now - (this.behindSince ?? now) > LONGEST_DELAY_MS;
    if (isDue && now - this.checkedAt > GAP_INTERVAL_MS) this.checkDrops();
  }

  /** What the programs themselves counted. It takes no syscall. */
  checkDrops(): void {
    const { probes, tracker } = this.observer;
    this.checkedAt = performance.now();
    if (!probes?.drops || this.isPaused) return;
    this.dropsNoted = probes.drops.allEventsLost;
    const ringOverflowed = this.note('ring_full', probes.drops.eventsLost('ring_full'));
    const limited = this.note('rate_limit', probes.drops.eventsLost('rate_limit'));
    const noRoom = this.note('map_full', probes.drops.eventsLost('map_full'));
    this.note('older_call', probes.drops.eventsLost('older_call'));
    if (ringOverflowed) tracker.doubt();
    this.censusDue ||= ringOverflowed || limited || noRoom;
  }

  /** The times that no program was run at all. It takes a syscall for each hook. */
  checkMisses(isFinal = false): void {
    if (this.isPaused) return;
    let [recursion, kretprobe] = [0, 0];
    this.missesInDoubt = false;
    for (const { name, objects, sendsEvents } of this.owners) {
      for (const { misses } of objects) misses.check(isFinal);
      this.missesInDoubt ||= objects.some(({ misses }) => misses.skips.isInDoubt);
      const skipped = total(objects, ({ skips }) => skips.total);
      this.skipped.set(name, skipped);
      if (!sendsEvents) continue;
      recursion += skipped;
      kretprobe += total(objects, ({ returns }) => returns);
    }
    if (this.note('recursion', recursion)) this.censusDue = true;
    this.note('kretprobe', kretprobe);
  }

  private note(reason: LossReason, count: number): boolean {
    return this.stream.noteLoss(reason, (this.before[reason] ?? 0) + count);
  }

  /** Every attached object. The syscall gate serves several probes, and cannot tell whose calls it has missed. */
  private get owners(): { name: string; objects: Attached[]; sendsEvents: boolean }[] {
    const { probes, probeStates } = this.observer;
    const gates = [...(probes?.loader.gates.values() ?? [])];
    return [
      ...probeStates.map(({ probe, objects }) => ({ name: probe.name, objects, sendsEvents: 'decoders' in probe })),
      ...(gates.length > 0 ? [{ name: 'syscall_gate', objects: gates, sendsEvents: true }] : []),
    ];
  }
}
