import type { Row } from '../workloads/cgroups/cgroup.js';
import type { EventSink, Occurrence, Payload } from './event.js';

/** How long after an event the kernel may still be writing the records that complete it. */
const COMPLETION_MS = 5;
/** For this long, an event that waits for an addition keeps its workload's events in order. */
const ORDER_MS = 50;
const MOST_HELD = 8192;
const RECHECK_MS = 50;

interface Held {
  occurrence: Occurrence;
  payload: Payload;
  since: number;
  place: number;
}

export interface HoldHooks {
  /** Reads some records. Returns whether they were all that the kernel had written before the call. */
  catchUp(): boolean;
  /** Passes on what was published. */
  published(): void;
  /** How long this row's events may wait, if not the usual time. */
  patience?(row: Row, usualMs: number): number;
}

/**
 * Delays a new container's events until it has its names, in order and for a limited time. Other workloads' events
 * pass them. An event that waits for an addition soon delays only those of its own process and its new descendants.
 * Nothing is dropped: when too many are held, all go on as they are.
 */
export class Hold {
  private held: Held[] = [];
  private readonly waitingRows = new Set<Row | undefined>();
  private readonly waitingPids = new Set<number | undefined>();
  /** An event that waits to be completed is passed by none, which costs the others a few milliseconds. */
  private barrier = false;
  /** Every record that the kernel wrote before this time has been read. */
  private readUntil = 0;
  private timer: NodeJS.Timeout | undefined;
  private isReleaseDue = false;

  constructor(
    private readonly longestMs: number,
    private readonly expectsNames: (row: Row) => boolean,
    private readonly publish: EventSink,
    private readonly hooks: HoldHooks,
  ) {}

  get size(): number {
    return this.held.length;
  }

  /** Where the held events' records are, oldest first, as `accept` was told. */
  get places(): number[] {
    return this.held.map(({ place }) => place);
  }

  accept(occurrence: Occurrence, payload: Payload, place = 0): void {
    const row = occurrence.cgroup?.row;
    const { addition } = occurrence;
    addition?.start(this.releaseSoon);
    const isPending = addition?.isReady() === false;
    const inRow =
      (this.held.length > 0 && (this.barrier || this.waitingRows.has(row))) ||
      occurrence.complete !== undefined ||
      (row !== undefined && this.expectsNames(row));
    if (!inRow && !isPending && !this.followsWaiting(occurrence)) {
      addition?.finish();
      this.publish(occurrence, payload);
      return;
    }
    this.held.push({ occurrence, payload, since: performance.now(), place });
    if (inRow || isPending) this.waitingRows.add(row);
    if (isPending || this.followsWaiting(occurrence)) this.waitingPids.add(occurrence.process?.pid);
    if (occurrence.complete && !this.barrier) {
      this.barrier = true;
      this.stopTimer();
    }
    if (this.held.length >= MOST_HELD) this.release(true);
    else this.startTimer();
  }

  /** Publishes what need wait no longer, or with `force`, everything. */
  release(force = false): void {
    const now = performance.now();
    const { held } = this;
    this.held = [];
    this.waitingRows.clear();
    this.waitingPids.clear();
    this.barrier = false;
    for (const entry of held) {
      const { occurrence, payload, since } = entry;
      const row = occurrence.cgroup?.row;
      this.barrier ||= !force && occurrence.complete !== undefined && this.readUntil - since < COMPLETION_MS;
      const longestMs = (row && this.hooks.patience?.(row, this.longestMs)) ?? this.longestMs;
      const unnamed = row !== undefined && now - since < longestMs && this.expectsNames(row);
      const { addition } = occurrence;
      const isPending = addition?.isReady() === false && now - since < addition.longestMs;
      const inRow = this.barrier || unnamed || this.waitingRows.has(row) || (isPending && now - since < ORDER_MS);
      const inFamily = isPending || this.followsWaiting(occurrence);
      if (!force && (inRow || inFamily)) {
        this.held.push(entry);
        if (inRow) this.waitingRows.add(row);
        if (inFamily) this.waitingPids.add(occurrence.process?.pid);
      } else {
        occurrence.complete?.();
        addition?.finish();
        this.publish(occurrence, payload);
      }
    }
    this.stopTimer();
    if (this.held.length > 0) this.startTimer();
    if (this.held.length < held.length) this.hooks.published();
  }

  private followsWaiting({ process }: Occurrence): boolean {
    const { waitingPids } = this;
    return waitingPids.size > 0 && !!process && (waitingPids.has(process.pid) || waitingPids.has(process.ppid));
  }

  /** Once for all the additions that become ready together, and never in the middle of reading a ring. */
  private readonly releaseSoon = (): void => {
    if (this.isReleaseDue) return;
    this.isReleaseDue = true;
    setImmediate(() => {
      this.isReleaseDue = false;
      this.release();
    });
  };

  private startTimer(): void {
    this.timer ??= setTimeout(
      () => {
        const start = performance.now();
        if (this.hooks.catchUp()) this.readUntil = start;
        this.release();
      },
      this.barrier ? COMPLETION_MS + 1 : RECHECK_MS,
    );
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
