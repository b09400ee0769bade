import type { EventStream } from '../events/stream.js';
import type { Subscription } from '../events/subscription.js';
import type { MessageSink } from './message-sink.js';

const HEARTBEAT_MS = 2000;
const END_CHECK_MS = 100;
const STUCK_MS = 100;

/** How a call with `until` ends. */
export interface Ending {
  /** Whether every event up to that time is in the log by now. */
  isDue(): boolean;
  complete(): void;
}

/** Feeds one StreamEvents call. Only one batch is ever on its way, so a client that stops reading holds no more. */
export class EventCall {
  private busy = false;
  private ended = false;
  private sentLately = false;
  private sentMs = 0;
  private readonly heartbeat: NodeJS.Timeout;
  private readonly endCheck: NodeJS.Timeout | undefined;

  constructor(
    private readonly sink: MessageSink,
    private readonly subscription: Subscription,
    private readonly stream: EventStream,
    private readonly ending?: Ending,
  ) {
    stream.on('appended', this.send);
    subscription.onReady = this.send;
    this.heartbeat = setInterval(() => {
      if (!this.sentLately) subscription.requestHeartbeat();
      this.sentLately = false;
      this.send();
    }, HEARTBEAT_MS);
    this.endCheck = ending && setInterval(this.checkEnd, END_CHECK_MS);
    this.checkEnd();
  }

  get caughtUp(): boolean {
    return !this.busy && !this.subscription.hasMore;
  }

  /** Whether a batch of whole events is on its way, and the client has not stopped reading. */
  get isSending(): boolean {
    return this.busy && this.subscription.isBulky && performance.now() - this.sentMs < STUCK_MS;
  }

  end(): void {
    this.ended = true;
    clearInterval(this.heartbeat);
    clearInterval(this.endCheck);
    this.stream.off('appended', this.send);
  }

  private readonly checkEnd = (): void => {
    if (this.ending?.isDue()) {
      clearInterval(this.endCheck);
      this.subscription.finish();
    }
    this.send();
  };

  private readonly send = (): void => {
    if (this.busy || this.ended) return;
    if (this.subscription.isFinished) {
      this.end();
      this.ending?.complete();
    }
    if (this.ended || !this.subscription.hasMore) return;
    const batch = this.subscription.next();
    this.busy = true;
    this.sentMs = performance.now();
    this.sentLately ||= batch.length > 0;
    if (batch.length > 0) this.sink(batch, this.resume);
    else setImmediate(this.resume);
  };

  private readonly resume = (): void => {
    this.busy = false;
    this.subscription.release();
    this.send();
  };
}
