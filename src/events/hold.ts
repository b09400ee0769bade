import type { Row } from '../workloads/cgroups/cgroup.js';
import type { EventSink, Occurrence, Payload } from './event.js';

/** How long after an event the kernel may still be writing the records that complete it. */
const COMPLETION_MS = 5;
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
 * pass them. Nothing is dropped: when too many are held, all go on as they are.
 */
export class Hold {
  private held: Held[] = [];
  private readonly waitingRows = new Set<Row | undefined>();
  /** An event that waits to be completed is passed by none, which costs the others a few milliseconds. */
  private barrier = false;
  /** Every record that the kernel wrote before this time has been read. */
  private readUntil = 0;
  private timer: NodeJS.Timeout | undefined;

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
    const blocked = this.held.length > 0 && (this.barrier || this.waitingRows.has(row));
    if (!blocked && !occurrence.complete && !(row && this.expectsNames(row))) {
      this.publish(occurrence, payload);
      return;
    }
    this.held.push({ occurrence, payload, since: performance.now(), place });
    this.waitingRows.add(row);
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
    this.barrier = false;
    for (const entry of held) {
      const { occurrence, payload, since } = entry;
      const row = occurrence.cgroup?.row;
      this.barrier ||= !force && occurrence.complete !== undefined && this.readUntil - since < COMPLETION_MS;
      const longestMs = (row && this.hooks.patience?.(row, this.longestMs)) ?? this.longestMs;
      const unnamed = row !== undefined && now - since < longestMs && this.expectsNames(row);
      if (!force && (this.barrier || unnamed || this.waitingRows.has(row))) {
        this.held.push(entry);
        this.waitingRows.add(row);
      } else {
        occurrence.complete?.();
        this.publish(occurrence, payload);
      }
    }
    this.stopTimer();
    if (this.held.length > 0) this.startTimer();
    if (this.held.length < held.length) this.hooks.published();
  }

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
