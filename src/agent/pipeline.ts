import { messageOf } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { Hold } from '../events/hold.js';
import { Redactor } from '../events/redaction.js';
import { EventStream } from '../events/stream.js';
import type { RecordFeed } from '../probing/probe-set.js';
import type { RunConfig } from './config.js';
import { LossWatch } from './loss-watch.js';
import type { Observer } from './observer.js';
import type { Pinning } from './pinning.js';
import { Pump } from './pump.js';

const TICK_MS = 1000;
/** In ticks. */
const EVERY = { tidy: 10, census: 10, misses: 3, sweep: 60, audit: 600 };
/** Hashing must open a file before its process has gone. */
const PAUSE_MS = { usual: 43, hashing: 20 };
/** Each client costs a write for each batch, so batches are longer when there are more. */
const HURRIED_MS = { first: 2, perClient: 1, most: 12 };
/** In bytes of the ring. */
const LONG_SLICE = 192 * 1024;

export interface Audience {
  readonly clients: number;
  /** Whether one of them has asked for low latency. */
  readonly isHurried: boolean;
  /** Whether a batch of whole events is still on its way to one. */
  readonly isSending: boolean;
}

/** Carries events from the probes to the stream, and does the agent's only periodic work. */
export class Pipeline {
  readonly stream: EventStream;
  readonly hold: Hold;
  readonly losses: LossWatch;
  private pump: Pump | undefined;
  private timer: NodeJS.Timeout | undefined;
  private ticks = 0;

  constructor(
    private readonly observer: Observer,
    private readonly config: RunConfig,
    private readonly audience: Audience,
    private readonly log: Log,
    readonly pinning?: Pinning,
  ) {
    const options = {
      node: observer.name,
      boot: observer.boot,
      replaySize: config.replaySize,
      podLabels: config.podLabels,
      resume: pinning?.takeStream(),
    };
    const stream = new EventStream(options, observer.clock, new Redactor(config.redactDefaults, config.redactPattern));
    this.stream = stream;
    this.losses = new LossWatch(observer, stream);
    this.hold = new Hold(
      config.nameWait,
      (row) => observer.namer.expects(row),
      (occurrence, payload) => stream.publish(occurrence, payload),
      {
        catchUp: () => this.pump?.catchUp() ?? true,
        published: () => this.announce(),
        patience: (row, usualMs) => observer.namer.patience(row, usualMs),
      },
    );
    pinning?.join(stream, this.hold);
  }

  start(): void {
    const { observer, hold, pinning } = this;
    if (pinning) pinning.attach(this);
    else observer.attach((occurrence, payload) => hold.accept(occurrence, payload));
    observer.namer.start(() => {
      observer.probes?.namesChanged();
      pinning?.noteChange();
      hold.release();
    });
  }

  /** Begins to read what the probes have sent. With pins, it resolves once all of the downtime is read. */
  async flow(): Promise<void> {
    const feed = this.observer.probes?.feed;
    if (this.pinning) await this.pinning.catchUp(this);
    else if (feed) this.follow(feed);
    this.timer = setInterval(() => this.tick(), TICK_MS);
  }

  /** Reads this ring from now on. */
  follow(feed: RecordFeed): Pump {
    // A slice must not overrun the log before its readers hear of it.
    const longSlice = Math.min(LONG_SLICE, this.config.replaySize / 16);
    const hooks = {
      pauseMs: () => this.pauseMs(),
      sliceBytes: () => (this.audience.isSending ? 0 : longSlice),
      malformed: () => this.losses.noteMalformed(),
      afterSlice: (emptied: boolean) => {
        this.losses.afterSlice(emptied);
        this.announce();
      },
    };
    this.pump = new Pump(feed, this.observer.clock, hooks, this.log);
    this.pump.run();
    return this.pump;
  }

  drain(): void {
    this.pump?.drain();
  }

  /** Tells clients of what the stream has gained, once the next agent would know of it too. */
  announce(): void {
    this.pinning?.commit();
    this.stream.announce();
  }

  /** Brings the cgroup table and the loss counters up to the moment. */
  settle(): void {
    this.pump?.slice();
    this.losses.checkDrops();
    this.losses.checkMisses();
    this.refreshTable();
    this.announce();
  }

  /** Detaches the probes and passes on all that they had sent, unless they are pinned and so go on for the next agent. */
  stop(): void {
    clearInterval(this.timer);
    if (this.pinning) {
      this.pump?.slice();
      this.pump?.stop();
      this.observer.namer.close();
      this.pinning.stop();
      return;
    }
    this.losses.checkMisses(true);
    this.observer.detach();
    this.drain();
    this.pump?.stop();
    this.hold.release(true);
    this.losses.checkDrops();
    this.announce();
  }

  get backlog(): number {
    return this.observer.probes?.feed?.ring.backlog ?? 0;
  }

  private pauseMs(): number {
    const { clients, isHurried } = this.audience;
    if (isHurried) return Math.min(HURRIED_MS.most, HURRIED_MS.first + HURRIED_MS.perClient * (clients - 1));
    return this.observer.hasher ? PAUSE_MS.hashing : PAUSE_MS.usual;
  }

  private refreshTable(): void {
    const { tracker } = this.observer;
    // A birth that is still in the ring may be one whose end was lost, so a repair now cannot be the last.
    const unsettled = tracker.inDoubt && this.backlog > 0;
    tracker.refresh();
    if (unsettled) tracker.doubt();
  }

  private tick(): void {
    const { probes, tracker, table, cpus, census, clock } = this.observer;
    this.ticks++;
    const due = (task: keyof typeof EVERY): boolean => this.ticks % EVERY[task] === 0;
    try {
      this.pinning?.tick(this);
      if (this.backlog === 0) this.losses.checkDrops();
      if (due('misses') || this.losses.missesInDoubt) this.losses.checkMisses();
      if (due('audit')) tracker.doubt();
      if (tracker.inDoubt || (due('tidy') && !tracker.followsEvents)) this.refreshTable();
      probes?.tick();
      if (due('sweep')) probes?.sweep();
      else probes?.sweepIfDue();
      table.expire();
      if (due('tidy')) {
        probes?.tidy();
        cpus?.locateNew();
        clock.synchronise();
      }
      if (due('census') && this.losses.censusDue && this.backlog === 0) {
        this.losses.censusDue = false;
        census?.fill();
      }
    } catch (error) {
      this.log.error('housekeeping failed', { reason: messageOf(error) });
    }
    this.announce();
  }
}
