import { EventEmitter } from 'node:events';
import { Expander } from '../api/expander.js';
import { type StreamEventsRequest, StreamEventsResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { BadRequest } from '../common/errors.js';
import { Tally } from '../common/tally.js';
import type { Clock } from '../kernel/clock.js';
import { type Cursor, formatCursor, formatLastingCursor, newRunId, parseCursor } from './cursor.js';
import { EventEncoder } from './encoder.js';
import type { Occurrence, Payload } from './event.js';
import { compileFilters } from './filter.js';
import type { History, Start } from './history.js';
import { gapEvent, LOSS_REASONS, type LossReason, ownOccurrence } from './losses.js';
import { tagOf } from './message-encoder.js';
import type { Redactor } from './redaction.js';
import { ReplayLog } from './replay-log.js';
import { Subscription, type SubscriptionHost } from './subscription.js';
import { windowOf } from './time-window.js';

export interface StreamOptions {
  node: string;
  boot: string;
  replaySize: number;
  podLabels: readonly string[];
  /** Goes on with an earlier agent's run. `events` are whole entries of a response, and follow the sequence `base`. */
  resume?: { run: string; base: number; events: Buffer } | undefined;
}

const REASONS = Object.keys(LOSS_REASONS) as LossReason[];
const RESPONSE_CURSOR = tagOf(StreamEventsResponseSchema.field.cursor);
const AGENT_RUN = tagOf(StreamEventsResponseSchema.field.agentRun);

/** The node's stream of events. A loss is counted in the very step that writes its gap, so the two always agree. */
export class EventStream extends EventEmitter<{ appended: [] }> implements SubscriptionHost {
  readonly log: ReplayLog;
  readonly scratch = new Expander(4096);
  readonly lost = new Tally(REASONS);
  readonly gaps = new Tally(REASONS);
  published = 0;
  readonly run: string;
  /** Where clients read what has left the log. Set it before any subscribes. */
  history: History | undefined;
  private readonly encoder: EventEncoder;
  private announced = 0;

  constructor(
    private readonly options: StreamOptions,
    private readonly clock: Clock,
    private readonly redactor: Redactor,
  ) {
    super();
    this.setMaxListeners(0);
    this.run = options.resume?.run ?? newRunId();
    this.encoder = new EventEncoder({ node: options.node, boot: options.boot, run: this.run }, clock);
    this.log = new ReplayLog(options.replaySize, this.encoder);
    if (options.resume) this.log.restore(options.resume.base, options.resume.events);
  }

  /** The newest event's. */
  get cursor(): string {
    return this.format({ run: this.run, sequence: this.log.head });
  }

  get isResumed(): boolean {
    return this.options.resume !== undefined;
  }

  get nowMs(): number {
    return Math.floor(1000 * this.clock.wallSeconds(this.clock.sinceBootNs()));
  }

  /** Clients hear of it at the next `announce`. */
  publish(occurrence: Occurrence, payload: Payload): void {
    if (payload.case === 'exec') {
      const { value } = payload;
      value.args = this.redactor.redact(value.args ?? [], value.argsTruncated === true);
      for (const path of ['filename', 'script', 'cwd'] as const) value[path] &&= this.redactor.redactName(value[path]);
    } else if (payload.case === 'dnsQuery') payload.value.name &&= this.redactor.redactName(payload.value.name);
    else if (payload.case === 'tcpConnect')
      payload.value.remoteName &&= this.redactor.redactName(payload.value.remoteName);
    this.log.append(occurrence, payload);
    this.published++;
  }

  /** Takes a running total of events lost before they reached the log, and tells every client of what is new in it. */
  noteLoss(reason: LossReason, total: number): boolean {
    const count = total - this.lost.get(reason);
    if (count > 0) this.log.append(...this.gap(reason, count), count);
    return count > 0;
  }

  /** Tells every client that an unknown number of events is missing here. The gap uses up one sequence number. */
  noteBreak(): void {
    this.log.append(...this.gap('restart', 0));
  }

  /** Publishes an event of the agent's own, which concerns no process. */
  publishOwn(payload: Payload): void {
    this.publish(ownOccurrence(this.clock.sinceBootNs()), payload);
  }

  announce(): void {
    if (this.announced === this.log.head) return;
    this.announced = this.log.head;
    this.emit('appended');
  }

  /** `layout` is that of the node's cgroups. Throws BadRequest. */
  subscribe(request: StreamEventsRequest, layout = 'v2'): Subscription {
    const test = compileFilters(request, this.options.podLabels, layout);
    return new Subscription(this, this.startOf(request), { test, window: windowOf(request) }, request.compact);
  }

  writeGap(reason: LossReason, count: number, sequence: number): void {
    this.encoder.own(this.scratch, sequence, ...this.gap(reason, count));
  }

  writeProgress(position: Cursor): void {
    this.scratch.string(RESPONSE_CURSOR, this.format(position));
    if (position.run !== this.run) this.scratch.string(AGENT_RUN, this.run);
  }

  countGap(reason: LossReason, count: number): void {
    this.lost.add(reason, count);
    this.gaps.add(reason);
  }

  private format(cursor: Cursor): string {
    return this.history ? formatLastingCursor(cursor) : formatCursor(cursor);
  }

  private startOf({ from, since, allRuns }: StreamEventsRequest): Start {
    const { run, log } = this;
    if (from === 'oldest') return since || allRuns ? 'oldest' : 'run';
    if (from === '' || from === 'now') return since ? 'oldest' : { run, sequence: log.head };
    const cursor = parseCursor(from);
    if (!cursor) throw new BadRequest('from', 'expected "now", "oldest" or a cursor');
    if (cursor.run === run && cursor.sequence > log.head)
      throw new BadRequest('from', 'the cursor is ahead of the stream');
    // See formatLastingCursor. No history knows the run "".
    return cursor.run !== run && from.endsWith('-0') && !allRuns ? { run: '', sequence: 0 } : cursor;
  }

  private gap(reason: LossReason, count: number): [Occurrence, Payload] {
    this.countGap(reason, count);
    return gapEvent(reason, count, this.clock.sinceBootNs());
  }
}
