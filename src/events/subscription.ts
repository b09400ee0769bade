import type { Expander } from '../api/expander.js';
import type { Cursor } from './cursor.js';
import type { History, Past, Selection, Start } from './history.js';
import type { LossReason } from './losses.js';
import type { ReplayLog } from './replay-log.js';
import type { Segment } from './segment.js';
import type { Lent } from './whole-batches.js';

/** How large a batch's events may be when whole, which keeps it well under gRPC's default 4 MiB limit. */
const FULL_BATCH = 512 * 1024;
const FULL_COMPACT_BATCH = 2 * 2 ** 20;
/** How long one batch may spend on a client's filter before others get their turn. */
const FILTER_MS = 2;
const EVENTS_BETWEEN_CLOCK_CHECKS = 64;

/** What a subscription needs from the stream it belongs to. */
export interface SubscriptionHost {
  readonly run: string;
  readonly log: ReplayLog;
  readonly history: History | undefined;
  /** Shared by all subscriptions. */
  readonly scratch: Expander;
  /** The node's clock. */
  readonly nowMs: number;
  /** Writes a gap that concerns one client, and counts it. */
  writeGap(reason: LossReason, count: number, sequence: number): void;
  writeProgress(position: Cursor): void;
}

/** One client's place in the log, or in the history before it. It holds no events but those of its last batch. */
export class Subscription {
  /** Called when a batch of history has become ready. */
  onReady = (): void => {};
  /** Every event up to here has been sent, filtered out or accounted for. Unknown until history says where it starts. */
  private position: Cursor | undefined;
  /** The reason of a gap of unknown size that comes first. */
  private opening: LossReason | undefined;
  /** Why events between `position` and the log's start would be missing. */
  private lateness: LossReason = 'expired';
  private wantsHeartbeat = true;
  private readonly borrowed: Lent[] = [];
  private hasCaughtUp = false;
  private past: Past | undefined;
  private fetched: Buffer | 'pending' | undefined;
  /** Beyond this sequence number, times are not tested: a clock that steps back must not hide new events. */
  private readonly timedUpTo: number;
  private lastWanted = Number.POSITIVE_INFINITY;

  constructor(
    private readonly host: SubscriptionHost,
    start: Start,
    readonly selection: Selection,
    private readonly isCompact = false,
  ) {
    const { run, log, history } = host;
    const { window } = selection;
    const isOpenEnded = !window || (window.sinceMs <= host.nowMs && window.untilMs === Number.POSITIVE_INFINITY);
    this.timedUpTo = isOpenEnded ? log.head : Number.POSITIVE_INFINITY;
    if (typeof start !== 'string' && (history ? start.run !== '' : start.run === run)) this.position = { ...start };
    else if (!history) {
      this.position = { run, sequence: typeof start === 'string' ? log.base : 0 };
      if (typeof start !== 'string') this.opening = 'restart';
      else if (log.base > 0 && Number.isFinite(window?.sinceMs)) this.opening = 'expired';
    }
    if (history && this.position?.run !== run) this.past = history.follow(start, selection);
  }

  get hasMore(): boolean {
    if (this.fetched === 'pending') return this.wantsHeartbeat && this.position !== undefined;
    return this.wantsHeartbeat || !this.hasReached(Math.min(this.host.log.head, this.lastWanted));
  }

  /** Whether its events are whole, which is several times their size in the log. */
  get isBulky(): boolean {
    return !this.isCompact || this.past !== undefined || !!this.selection.test || !!this.selection.window;
  }

  /** How far the batches so far have come. */
  get reached(): Cursor | undefined {
    return this.position && { ...this.position };
  }

  /** Whether all up to the place that `finish` marked has been taken. */
  get isFinished(): boolean {
    return !this.wantsHeartbeat && this.hasReached(this.lastWanted);
  }

  /** Wants nothing that is not in the log by now. */
  finish(): void {
    this.lastWanted = Math.min(this.lastWanted, this.host.log.head);
  }

  requestHeartbeat(): void {
    this.wantsHeartbeat = true;
  }

  /** The pieces of the next encoded response; none when this turn found nothing to send. They stay valid until `release`. */
  next(): Buffer[] {
    const { host, position } = this;
    const { log, scratch, history } = host;
    scratch.reset();
    if (!this.past && position && position.sequence < log.base) this.past = history?.follow(position, this.selection);
    const slices = this.past ? this.takePast(this.past) : position ? this.takeLog(position) : [];
    if (!this.position) return [];
    // A client that wants only the past learns at once that it has all, even if the last of that matched nothing.
    if (!this.hasCaughtUp && this.hasReached(log.head)) this.hasCaughtUp = this.wantsHeartbeat = true;
    // Slices of the log alone need no cursor of their own: their last event's says how far the client has come.
    if (this.wantsHeartbeat || scratch.size > 0 || (slices.length > 0 && this.borrowed.length === 0))
      host.writeProgress(this.position);
    this.wantsHeartbeat = false;
    return scratch.size > 0 ? [Buffer.from(scratch.written), ...slices] : slices;
  }

  /** Call once the last batch has been sent. */
  release(): void {
    for (const lent of this.borrowed) lent.loans--;
    this.borrowed.length = 0;
  }

  private hasReached(sequence: number): boolean {
    return !this.past && this.position !== undefined && this.position.sequence >= sequence;
  }

  private takePast(past: Past): Buffer[] {
    const { fetched } = this;
    if (fetched === undefined) {
      this.fetched = 'pending';
      void past.next().then((entries) => {
        this.fetched = entries;
        this.onReady();
      });
    }
    if (fetched === undefined || fetched === 'pending') return [];
    this.fetched = undefined;
    this.position = { ...past.position };
    if (past.hasEnded) this.past = undefined;
    return fetched.length > 0 ? [fetched] : [];
  }

  private takeLog(position: Cursor): Buffer[] {
    const { host, opening } = this;
    const { log } = host;
    const { test, window } = this.selection;
    if ((opening || position.sequence < log.base) && (window?.admitsGap(this.oldestMs()) ?? true)) {
      if (opening) host.writeGap(opening, 0, position.sequence);
      if (position.sequence < log.base) host.writeGap(this.lateness, log.base - position.sequence, log.base);
    }
    position.sequence = Math.max(position.sequence, log.base);
    this.opening = undefined;
    this.lateness = 'slow_client';
    if (window && position.sequence >= this.timedUpTo) this.selection.window = undefined;
    if (!test && !this.selection.window) return this.borrowAll(position);
    this.copyMatches(position);
    return [];
  }

  /** The time of the log's first event. */
  private oldestMs(): number {
    const { log, nowMs } = this.host;
    return log.head > log.base ? (log.segmentAfter(log.base).times[0] ?? nowMs) : nowMs;
  }

  /** A client without a filter gets slices of the log itself, or of a batch that it shares with others. */
  private borrowAll(position: Cursor): Buffer[] {
    const { log } = this.host;
    const slices: Buffer[] = [];
    const full = this.isCompact ? FULL_COMPACT_BATCH : FULL_BATCH;
    for (let size = 0; position.sequence < log.head && 2 * size < full; ) {
      const segment = log.segmentAfter(position.sequence);
      const first = segment.indexAfter(position.sequence);
      const end = segment.endWithin(first, full - size);
      const whole = this.isCompact ? undefined : log.whole.of(segment, first, end);
      const lent = whole ?? segment;
      lent.loans++;
      this.borrowed.push(lent);
      if (whole) slices.push(whole.written);
      else for (const piece of segment.pieces(first, end)) slices.push(piece);
      position.sequence = segment.sequences[end - 1] ?? log.head;
      size += segment.wholeSize(first, end);
    }
    return slices;
  }

  private copyMatches(position: Cursor): void {
    const { log, scratch } = this.host;
    const { test, window } = this.selection;
    const isWanted = ({ sequences, times, facts }: Segment, index: number): boolean => {
      const event = facts[index];
      const isUntimed = !window || (sequences[index] ?? 0) > this.timedUpTo;
      return !!event && (isUntimed || window.admits(times[index] ?? 0, () => event.kind)) && (!test || test(event));
    };
    const deadline = performance.now() + FILTER_MS;
    while (position.sequence < log.head && scratch.size < FULL_BATCH && performance.now() < deadline) {
      const segment = log.segmentAfter(position.sequence);
      const first = segment.indexAfter(position.sequence);
      const end = Math.min(segment.count, first + EVENTS_BETWEEN_CLOCK_CHECKS);
      let runStart = first;
      for (let index = first; index <= end; index++) {
        if (index < end && isWanted(segment, index)) continue;
        if (index > runStart) for (const piece of segment.pieces(runStart, index)) scratch.add(piece);
        runStart = index + 1;
      }
      position.sequence = segment.sequences[end - 1] ?? log.head;
    }
  }
}
