import { setTimeout as sleep } from 'node:timers/promises';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type JournalStatus, JournalStatusSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { codeOf, messageOf, UsageError } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { Tally } from '../common/tally.js';
import { formatLastingCursor } from '../events/cursor.js';
import type { History, Past, Selection, Start } from '../events/history.js';
import type { EventStream } from '../events/stream.js';
import type { Catalogue } from './catalogue.js';
import { Folder } from './folder.js';
import { NewerFormat } from './format.js';
import { Keyring } from './keyring.js';
import { Lane, Stalled } from './lane.js';
import { journalMetrics } from './metrics.js';
import { originOf, verifierKey } from './note.js';
import { type Archive, Playback } from './playback.js';
import { Queue } from './queue.js';
import { segmentLimits } from './retention.js';
import type { Settings } from './settings.js';
import { Locked, Store } from './store.js';
import { exitWithoutThreads } from './system.js';

const FRAME_SIZE = 256 * 1024;
/** This much is written without waiting for the interval. */
const EARLY_WRITE_BYTES = 2 * 2 ** 20;
const RETRY_MS = { first: 250, most: 2000 };
/** A disk that takes this long over one step counts as stalled. Nothing waits for it any longer. */
const STALL_MS = 5000;
/** A client waits this long for one read, and then gets a gap. */
const READ_PATIENCE_MS = 15_000;
/** An agent that has just been killed may still hold the lock. */
const LOCK_WAIT_MS = 3000;
/** The folder is wrong, not the disk. */
const MISTAKES = ['EACCES', 'EPERM', 'ENOTDIR', 'EEXIST', 'ENOENT', 'ELOOP', 'ENAMETOOLONG'];

/** Keeps a stream's events on disk, and is the stream's history. No call of it waits for the disk on the main thread. */
export class Journal implements History {
  readonly errors = new Tally(['write', 'read']);
  /** Events that were synced, and when the last sync ended. */
  written = 0;
  syncedMs: number | undefined;
  /** Of writes that a crash or a failure left unfinished. */
  tornBytes = 0;
  readonly queue: Queue;
  readonly metrics = journalMetrics(this);
  private readonly store: Store;
  private readonly archive: Archive;
  private readonly firstBase: number;
  private missed: number | undefined;
  private failure: unknown;
  private busySince: number | undefined;
  private hasStarted = false;
  private mayPublish = false;
  private stopping = false;
  private wake = (): void => {};
  private opened = (): void => {};
  private loop: Promise<void> | undefined;
  private published: { note?: string; ms: number } = { ms: Number.NEGATIVE_INFINITY };

  /** From here on it takes every event that the stream announces. */
  constructor(
    private readonly settings: Settings,
    private readonly stream: EventStream,
    node: string,
    private readonly log: Log,
    /** Tells clients of an event that the journal has published. */
    private readonly announce = (): void => stream.announce(),
  ) {
    const { run } = stream;
    const nowMs = (): number => Math.max(0, stream.nowMs);
    const folder = new Folder(settings.dir, new Lane(READ_PATIENCE_MS));
    const keyring = new Keyring(folder, settings.unwrap);
    const onUndeletable = (file: string, error: unknown): void => {
      this.errors.add('write');
      log.error('retention cannot delete a file of the journal', { file, reason: messageOf(error) });
    };
    this.store = new Store({ ...settings, node, run, keyring, nowMs, onUndeletable });
    const onPacked = (): void => void (this.queue.packedBytes >= EARLY_WRITE_BYTES && !this.failure && this.wake());
    const frameSize = Math.min(FRAME_SIZE, segmentLimits(settings).size);
    this.queue = new Queue(stream.log, frameSize, onPacked, settings.queueSize);
    this.firstBase = stream.log.base;
    this.archive = {
      folder,
      keyring,
      node,
      ready: new Promise((resolve) => (this.opened = resolve)),
      catalogue: () => this.catalogue,
      present: { run, logBase: () => stream.log.base, queued: (sequence) => this.queue.after(sequence), nowMs },
      onGap: (reason, count) => stream.countGap(reason, count),
      onDamage: ({ number }, { offset, length, isTorn }) =>
        isTorn || this.noteBadRead(number, `${length} bytes at ${offset} are damaged`),
      onError: ({ number }, error) => this.noteBadRead(number, messageOf(error)),
    };
    if (settings.isMismatched)
      log.warn('--journal-identity opens none of the recipients, so the next agent cannot replay this run');
    stream.history = this;
    stream.on('appended', () => this.queue.take(stream.log.head));
    this.queue.take();
  }

  get catalogue(): Catalogue {
    return this.store.catalogue;
  }

  /** As its readers use it. */
  get folder(): Folder {
    return this.archive.folder;
  }

  /** Events that it will never have. */
  get lost(): number {
    return this.queue.lost + (this.missed ?? 0);
  }

  /** Why it cannot write at present. */
  get problem(): string | undefined {
    if (this.isStalled) return new Stalled().message;
    return this.failure === undefined ? undefined : messageOf(this.failure);
  }

  /** Cheap. A failing disk does not make it true, so whoever paces events by it cannot be stopped for long. */
  get isFarBehind(): boolean {
    return this.queue.isFarBehind;
  }

  /**
   * Throws UserError if the folder cannot be this agent's journal. A disk that fails is only tried again. It adds no
   * checkpoint to the stream before `streaming` resolves, as pins can commit nothing until they have caught up.
   */
  async start(streaming?: Promise<unknown>): Promise<void> {
    void Promise.resolve(streaming).then(() => (this.mayPublish = true));
    const first = this.firstCycle();
    this.loop = first.then(() => this.keepWriting()).catch(() => {});
    // Readers of history wait for a large journal to open, but the agent's start does not.
    void this.unlessStalled(first).then((hasEnded) => {
      this.opened();
      if (!hasEnded) this.log.error('the journal cannot write', { dir: this.settings.dir, reason: this.problem });
    });
    await Promise.race([first, sleep(STALL_MS, undefined, { ref: false })]);
    this.hasStarted = true;
  }

  follow(start: Start, selection: Selection): Past {
    return new Playback(this.archive, start, selection);
  }

  status(): JournalStatus {
    const { catalogue, settings, stream } = this;
    const { oldestMs, opening } = catalogue;
    const sequence = this.syncedMs === undefined ? undefined : catalogue.lastOf(stream.run);
    const { signingKey } = settings;
    return create(JournalStatusSchema, {
      dir: settings.dir,
      bytes: BigInt(catalogue.bytes),
      oldestTime: oldestMs === undefined ? undefined : timestampFromMs(oldestMs),
      syncedCursor: sequence === undefined ? '' : formatLastingCursor({ run: stream.run, sequence }),
      error: this.problem,
      encrypted: settings.wrap !== undefined,
      checkpoint: this.store.checkpoint,
      verifierKey: signingKey && opening && verifierKey(originOf(opening.node, opening.journal), signingKey),
      earlierRuns: catalogue.runsBefore(stream.run),
    });
  }

  /** Stores what has been announced and closes the segment, unless the disk fails or stalls. */
  async close(): Promise<void> {
    this.stopping = true;
    this.wake();
    const hasEnded = await this.unlessStalled(this.loop);
    if (!hasEnded || this.archive.folder.lane.isBusy) exitWithoutThreads();
    const { problem } = this;
    if (problem) this.log.error('the journal was not closed, and lacks the last events', { reason: problem });
    else if (this.store.checkpoint) this.log.info('the journal is sealed', { checkpoint: this.store.checkpoint });
  }

  private get isStalled(): boolean {
    const { busySince, store } = this;
    return busySince !== undefined && performance.now() - Math.max(busySince, store.folder.lane.progressMs) >= STALL_MS;
  }

  /** Waits for some work, and resolves to false if the disk stalls first. */
  private async unlessStalled(work: Promise<void> | undefined): Promise<boolean> {
    const ending = Promise.allSettled([work]);
    while (!(await Promise.race([ending, sleep(50, false)]))) if (this.isStalled) return false;
    return true;
  }

  private async firstCycle(): Promise<void> {
    const start = performance.now();
    for (;;) {
      const error = await this.cycle().catch((thrown: unknown) => thrown ?? new Error('unknown'));
      if (error instanceof Locked && performance.now() - start < LOCK_WAIT_MS) await sleep(100);
      else {
        const isMistake = MISTAKES.includes(codeOf(error) ?? '');
        // Once the agent runs, the journal never stops it.
        if (!this.hasStarted && (isMistake || error instanceof Locked || error instanceof NewerFormat)) {
          await this.store.release();
          const name = `--journal-dir ${JSON.stringify(this.settings.dir)}`;
          throw isMistake ? new UsageError(`${name} cannot be used: ${messageOf(error)}`) : error;
        }
        return error ? this.fail(error) : undefined;
      }
    }
  }

  private async keepWriting(): Promise<void> {
    const { syncMs } = this.settings;
    for (let [retryMs, dueMs] = [0, performance.now() + syncMs]; !this.stopping; ) {
      retryMs = this.failure ? Math.min(RETRY_MS.most, 2 * retryMs || RETRY_MS.first) : 0;
      await this.pause(retryMs || dueMs - performance.now());
      dueMs = performance.now() + syncMs;
      await this.cycle().catch((error) => this.fail(error));
    }
    try {
      do await this.cycle();
      while (!this.queue.isEmpty);
      await this.onDisk(() => this.store.end());
    } catch (error) {
      this.failure = error;
    }
    await this.onDisk(() => this.store.release());
  }

  private pause(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.max(0, ms));
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  private async cycle(): Promise<void> {
    const { store, queue } = this;
    if (!store.isOpen) await this.reopen();
    let batches = await queue.flush();
    do {
      const stored = await this.onDisk(() => store.append(batches));
      batches = batches.slice(stored.length);
      for (const { span } of stored) this.written += span.count;
      queue.release(stored.at(-1)?.span.last ?? 0);
      this.syncedMs = this.stream.nowMs;
    } while (batches.length > 0);
    if (this.failure) this.log.info('the journal writes again', { lost: this.lost });
    this.failure = undefined;
    this.publishCheckpoint();
  }

  private async reopen(): Promise<void> {
    const { store, queue, stream } = this;
    await this.onDisk(() => store.recover());
    this.opened();
    const { tail, segments } = this.catalogue;
    const stored = this.catalogue.lastOf(stream.run);
    // It may have some of what is queued: from the agent before, or from a write that failed half way.
    await queue.flush();
    queue.release(stored ?? 0);
    const base = stored ?? (segments.length > 0 ? 0 : queue.base);
    this.missed ??= Math.max(0, this.firstBase - base);
    await this.onDisk(() => store.begin(base));
    if (!tail || (tail.hasStopped && tail.tornBytes === 0)) return;
    const { number, run, span } = tail.segment;
    this.tornBytes += tail.tornBytes;
    this.log.warn('the journal was not closed; it goes on after its last whole frame', {
      file: this.archive.folder.pathOf(number),
      cursor: formatLastingCursor({ run, sequence: span.last }),
      eventTime: span.count > 0 ? new Date(span.newestMs).toISOString() : undefined,
      tornBytes: tail.tornBytes,
    });
  }

  private async fail(error: unknown): Promise<void> {
    const { dir } = this.settings;
    if (codeOf(error) !== codeOf(this.failure) || this.failure === undefined)
      this.log.error('the journal cannot write', { dir, reason: messageOf(error) });
    this.failure = error;
    this.errors.add('write');
    await this.onDisk(() => this.store.abandon());
    if (['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? ''))
      await this.onDisk(() => this.store.makeRoom()).catch(() => {});
  }

  private async onDisk<Result>(step: () => Promise<Result>): Promise<Result> {
    this.busySince = performance.now();
    try {
      return await step();
    } finally {
      this.busySince = undefined;
    }
  }

  /** The event is stored and signed in its turn, so checkpoints go on when nothing else happens. */
  private publishCheckpoint(): void {
    const { checkpoint: note } = this.store;
    const ms = performance.now();
    const isDue = ms - this.published.ms >= this.settings.checkpointMs - this.settings.syncMs / 2;
    if (note === undefined || note === this.published.note || !isDue || !this.mayPublish || this.stopping) return;
    this.published = { note, ms };
    this.stream.publishOwn({ case: 'checkpoint', value: { note } });
    this.announce();
    this.log.debug('a checkpoint went out', { checkpoint: note });
  }

  private noteBadRead(number: number, reason: string): void {
    this.errors.add('read');
    this.log.warn('part of the journal cannot be read', { file: this.archive.folder.pathOf(number), reason });
  }
}
