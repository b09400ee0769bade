import { setImmediate as nextTurn } from 'node:timers/promises';
import { GapReason } from '../api/generated/cgwatch/v1/events_pb.js';
import { messageOf } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { type Cursor, formatLastingCursor } from '../events/cursor.js';
import type { EventStream } from '../events/stream.js';
import type { Subscription } from '../events/subscription.js';
import { Batch, gapEntry, mended } from './batch.js';
import { within } from './patience.js';
import { type Debt, NO_DEBT, type PlaceKeeper } from './place.js';
import type { Outcome, Parcel, Sink } from './sink.js';
import type { Start } from './start.js';

const FIRST_BACKOFF_MS = 250;
/** A receiver that asks for a longer pause is tried again after this. */
const LONGEST_DELAY_MS = 3_600_000;
/** This many events wait for no more. */
const WORTH_SENDING = 1024;
/** How often to offer a gap to a receiver that refuses everything. */
const DEBT_RETRY_MS = 5000;
/** How long a stopping agent waits for the sink. */
const FAREWELL_MS = 3000;
/** The gaps that only this reader has. The others are the node's, and are counted there. */
const OWN_LOSSES = [
  GapReason.SLOW_CLIENT,
  GapReason.EXPIRED,
  GapReason.UNWRITTEN,
  GapReason.UNREADABLE,
  GapReason.ENCRYPTED,
];

/** The agent has stopped, and waits no longer. */
class Abandoned extends Error {}

export interface ExporterParts {
  /** The value of the `exporter` label. */
  name: string;
  node: string;
  stream: EventStream;
  subscription: Subscription;
  sink: Sink;
  keeper: PlaceKeeper | undefined;
  start: Start;
  log: Log;
}

/** Carries one subscription's events to a sink, a batch at a time. Each is taken, or is in a gap that is. */
export class Exporter {
  readonly counts = { sent: 0, retried: 0, refused: 0, lost: 0 };
  /** Why the last attempt failed or was refused. */
  problem: string | undefined;
  /** Everything up to here is done with. */
  position: Cursor | undefined;
  /** Why records were last refused, though others may have been taken since. */
  private refusal: string | undefined;
  private debt: Debt;
  private debtDueMs = 0;
  private isInDoubt: boolean;
  /** The time of the oldest event that waits, if it is known. */
  private oldestMs: number | undefined;
  private readonly batch: Batch;
  private state: 'running' | 'stopping' | 'stopped' = 'running';
  private loop: Promise<void> | undefined;
  private check = (): void => {};

  constructor(readonly parts: ExporterParts) {
    const { start, sink, stream, subscription } = parts;
    ({ cursor: this.position, debt: this.debt, isInDoubt: this.isInDoubt } = start);
    this.batch = new Batch(sink.mayRefuse);
    subscription.onReady = () => this.check();
    stream.on('appended', () => this.check());
    this.notePlace();
  }

  get lagSeconds(): number {
    return this.oldestMs === undefined ? 0 : Math.max(0, this.parts.stream.nowMs - this.oldestMs) / 1000;
  }

  run(): void {
    this.loop = this.keepSending().catch((error) => {
      if (error instanceof Abandoned) return;
      this.problem = messageOf(error);
      this.oldestMs ??= this.parts.stream.nowMs;
      this.report('error', 'an exporter has failed, and sends nothing until the agent restarts');
    });
  }

  /** Sends what is in the log by now, if the sink takes it soon. */
  async close(): Promise<void> {
    const { subscription, keeper, sink } = this.parts;
    this.state = 'stopping';
    subscription.finish();
    this.check();
    await within(FAREWELL_MS, this.loop);
    this.state = 'stopped';
    if (this.loop && (this.oldestMs !== undefined || !subscription.isFinished || this.isInDebt))
      this.report('warn', 'an exporter stopped with events unsent', { nextAgentGoesOn: keeper !== undefined });
    await keeper?.flushSoon();
    sink.close();
  }

  private get isInDebt(): boolean {
    return this.debt.count > 0 || this.debt.hasUnknown;
  }

  private async keepSending(): Promise<void> {
    const { subscription, sink } = this.parts;
    for (let isDrained = false; !subscription.isFinished; ) {
      if (isDrained) await this.pause(sink.delayMs, () => this.state !== 'running' || this.isWorthSending());
      if (subscription.hasMore) {
        this.take();
        isDrained = !subscription.hasMore;
        await this.deliver();
      }
      if (this.isInDebt && (performance.now() >= this.debtDueMs || subscription.isFinished)) await this.payDebt();
      const patienceMs = this.isInDebt ? DEBT_RETRY_MS : Number.POSITIVE_INFINITY;
      await this.pause(patienceMs, () => subscription.hasMore || subscription.isFinished);
      await nextTurn();
    }
  }

  /** Also when the log is so short that events would soon leave it. */
  private isWorthSending(): boolean {
    const { run, log } = this.parts.stream;
    if (this.position?.run !== run) return true;
    const waiting = log.head - this.position.sequence;
    return waiting >= WORTH_SENDING || 4 * waiting >= log.head - log.base;
  }

  private take(): void {
    const { subscription, stream, node } = this.parts;
    const pieces = subscription.next();
    if (this.isInDoubt) {
      const cursor = formatLastingCursor(this.position ?? { run: stream.run, sequence: 0 });
      pieces.unshift(gapEntry(node, cursor, stream.nowMs, GapReason.RESTART, 0));
    }
    this.batch.fill(pieces);
    subscription.release();
    this.oldestMs = this.batch.oldestMs ?? this.oldestMs;
    for (const { reason, count } of this.batch.gaps) if (OWN_LOSSES.includes(reason)) this.counts.lost += Number(count);
  }

  private async deliver(): Promise<void> {
    const { batch } = this;
    const { subscription, stream } = this.parts;
    const { reached } = subscription;
    let { count, hasUnknown } = this.debt;
    if ((await this.sendAll(batch.gapEntries)) > 0) {
      this.report('warn', 'a receiver refused a gap, which will be offered again', { reason: this.refusal });
      count += batch.gaps.reduce((total, gap) => total + Number(gap.count ?? 0), 0);
      hasUnknown ||= batch.gaps.some(({ countUnknown }) => countUnknown);
    }
    const refused = await this.sendAll(batch.entries);
    if (refused > 0) this.report('error', 'a receiver refused events', { count: refused, reason: this.refusal });
    this.counts.refused += refused;
    this.counts.sent += batch.count - refused;
    this.debt = { count: count + refused, hasUnknown };
    this.position = reached ?? this.position;
    this.isInDoubt = false;
    if (reached?.run === stream.run && reached.sequence >= stream.log.base) this.oldestMs = undefined;
    this.notePlace();
  }

  /** Tells the receiver how much it has refused. */
  private async payDebt(): Promise<void> {
    const { node, stream } = this.parts;
    const cursor = formatLastingCursor(this.position ?? { run: stream.run, sequence: 0 });
    const pay = async (count: number): Promise<boolean> =>
      (await this.sendAll(gapEntry(node, cursor, stream.nowMs, GapReason.REFUSED, count))) === 0;
    this.debtDueMs = performance.now() + DEBT_RETRY_MS;
    const { oldestMs } = this;
    this.oldestMs ??= stream.nowMs;
    if (this.debt.count > 0 && (await pay(this.debt.count))) this.debt = { ...this.debt, count: 0 };
    if (this.debt.count === 0 && this.debt.hasUnknown && (await pay(0))) this.debt = NO_DEBT;
    this.oldestMs = oldestMs;
    this.notePlace();
  }

  /** Resolves to the number of records that were refused. */
  private async sendAll(entries: Buffer): Promise<number> {
    let refused = 0;
    for (const parcel of entries.length > 0 ? this.encode(entries) : []) refused += await this.send(parcel);
    return refused;
  }

  private encode(entries: Buffer): Parcel[] {
    const { sink, node } = this.parts;
    try {
      return sink.encode(entries);
    } catch (error) {
      const [sound, malformed] = mended(entries, node, (entry) => sink.encode(entry));
      this.counts.lost += malformed;
      this.batch.count -= malformed;
      this.report('error', 'an exporter put gaps in the place of malformed events', { reason: messageOf(error) });
      return sink.encode(sound);
    }
  }

  /** Tries until the sink takes or refuses it. Resolves to the number of records that were refused. */
  private async send(parcel: Parcel): Promise<number> {
    const { sink } = this.parts;
    for (let backoffMs = FIRST_BACKOFF_MS; ; backoffMs = Math.min(2 * backoffMs, sink.longestBackoffMs)) {
      if (this.state === 'stopped') throw new Abandoned();
      const outcome = await sink.send(parcel).catch((error): Outcome => ({ is: 'failed', reason: messageOf(error) }));
      if (outcome.is !== 'failed') return this.settle(parcel, outcome);
      const isNews = outcome.reason !== this.problem;
      this.problem = outcome.reason;
      if (isNews) this.report('warn', 'an exporter cannot deliver, and will try again');
      if (this.state !== 'running') throw new Abandoned();
      const askedMs = Math.min(outcome.delayMs ?? 0, LONGEST_DELAY_MS);
      await this.pause(Math.max(askedMs, backoffMs * (0.5 + Math.random() / 2)), () => this.state !== 'running');
      // A stop brings the next attempt forward, but not against the receiver's wish.
      if (this.state !== 'running' && askedMs > 0) throw new Abandoned();
      this.counts.retried += parcel.count;
    }
  }

  private settle({ count }: Parcel, outcome: Exclude<Outcome, { is: 'failed' }>): number {
    const refused = outcome.is === 'refused' ? count : Math.min(count, outcome.rejected ?? 0);
    const { reason } = outcome;
    const hadProblem = this.problem !== undefined;
    this.problem = refused > 0 ? `refused: ${reason ?? 'no reason given'}` : undefined;
    if (refused > 0) this.refusal = this.problem;
    else if (reason) this.report('warn', 'a receiver took events with a warning', { reason });
    else if (hadProblem) this.report('info', 'an exporter delivers again');
    if (refused < count) this.debtDueMs = 0;
    return refused;
  }

  private notePlace(): void {
    if (this.position) this.parts.keeper?.note({ cursor: this.position, debt: this.debt, isInDoubt: this.isInDoubt });
  }

  private report(level: keyof Log, message: string, details?: Record<string, unknown>): void {
    const { name, sink, log } = this.parts;
    log[level](message, { exporter: name, target: sink.target, reason: this.problem, ...details });
  }

  /** `isOver` is asked whenever there are new events, and when the agent stops. */
  private pause(ms: number, isOver: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const end = (): void => {
        clearTimeout(timer);
        this.check = () => {};
        resolve();
      };
      const timer = Number.isFinite(ms) ? setTimeout(end, ms) : undefined;
      this.check = () => void (isOver() && end());
      this.check();
    });
  }
}
