import { EventEmitter } from 'node:events';
import type { StreamEventsRequest } from '../api/generated/cgwatch/v1/agent_pb.js';
import { BadRequest } from '../common/errors.js';
import { Tally } from '../common/tally.js';
import type { Clock } from '../kernel/clock.js';
import type { Occurrence, Payload } from '../probes/probe.js';
import { formatCursor, newRunId, parseCursor } from './cursor.js';
import { EventEncoder } from './encoder.js';
import { compileFilters } from './filter.js';
import { gapEvent, LOSS_REASONS, type LossReason } from './losses.js';
import { ProtoWriter } from './proto-writer.js';
import type { Redactor } from './redaction.js';
import { ReplayLog } from './replay-log.js';
import { Subscription, type SubscriptionHost } from './subscription.js';

export interface StreamOptions {
  node: string;
  boot: string;
  replaySize: number;
  podLabels: readonly string[];
  /** Goes on with an earlier agent's run. `events` are as a log's segments hold them, and follow the sequence `base`. */
  resume?: { run: string; base: number; events: Buffer } | undefined;
}

const REASONS = Object.keys(LOSS_REASONS) as LossReason[];

/** The node's stream of events. A loss is counted in the very step that writes its gap, so the two always agree. */
export class EventStream extends EventEmitter<{ appended: [] }> implements SubscriptionHost {
  readonly log: ReplayLog;
  readonly scratch = new ProtoWriter(4096);
  readonly lost = new Tally(REASONS);
  readonly gaps = new Tally(REASONS);
  published = 0;
  readonly run: string;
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
    return formatCursor({ run: this.run, sequence: this.log.head });
  }

  /** Clients hear of it at the next `announce`. */
  publish(occurrence: Occurrence, payload: Payload): void {
    if (payload.case === 'exec') {
      const { value } = payload;
      value.args = this.redactor.redact(value.args ?? [], value.argsTruncated === true);
    }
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

  announce(): void {
    if (this.announced === this.log.head) return;
    this.announced = this.log.head;
    this.emit('appended');
  }

  /** `layout` is that of the node's cgroups. Throws BadRequest. */
  subscribe(request: Pick<StreamEventsRequest, 'from' | 'include' | 'exclude'>, layout = 'v2'): Subscription {
    const test = compileFilters(request, this.options.podLabels, layout);
    const { from } = request;
    if (from === '' || from === 'now') return new Subscription(this, this.log.head, false, test);
    if (from === 'oldest') return new Subscription(this, this.log.base, false, test);
    const cursor = parseCursor(from);
    if (!cursor) throw new BadRequest('from', 'expected "now", "oldest" or a cursor');
    if (cursor.run !== this.run) return new Subscription(this, 0, true, test);
    if (cursor.sequence > this.log.head) throw new BadRequest('from', 'the cursor is ahead of the stream');
    return new Subscription(this, cursor.sequence, false, test);
  }

  writeGap(reason: LossReason, count: number, sequence: number): void {
    this.encoder.event(this.scratch, sequence, ...this.gap(reason, count));
  }

  writeProgress(sequence: number): void {
    this.encoder.progress(this.scratch, sequence);
  }

  private gap(reason: LossReason, count: number): [Occurrence, Payload] {
    this.lost.add(reason, count);
    this.gaps.add(reason);
    return gapEvent(reason, count, this.clock.sinceBootNs());
  }
}
