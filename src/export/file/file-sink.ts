import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf, UsageError, UserError } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { Cursor } from '../../events/cursor.js';
import { Lane } from '../../journal/lane.js';
import { exitWithoutThreads } from '../../journal/system.js';
import { within } from '../patience.js';
import { type Outcome, type Parcel, type Sink, TAKEN } from '../sink.js';
import { firstLine, lineEncoder, linesWithin } from './lines.js';
import { LiveFile, Taken, Unfit } from './live-file.js';
import { RotatedFiles, type Rotation } from './rotated-files.js';

/** A file keeps the live name for at least this long, so that a log shipper can open it. */
const SHORTEST_LIFE_MS = 250;
/** An agent that has just been killed may still hold the lock. */
const LOCK_WAIT_MS = 3000;
/** The agent's start waits this long for the disk. */
const STALL_MS = 5000;
/** The path is wrong, not the disk. */
const MISTAKES = ['EACCES', 'EPERM', 'EROFS', 'ENOTDIR', 'EISDIR', 'EEXIST', 'ENOENT', 'ELOOP', 'ENAMETOOLONG'];

export interface FileSettings extends Rotation {
  size: number;
}

/** Appends lines to a file, and rotates it by renaming. All its calls to the disk together take one thread. */
export class FileSink implements Sink {
  readonly target: string;
  readonly delayMs = 100;
  readonly longestBackoffMs = 2000;
  readonly mayRefuse = false;
  readonly encode = lineEncoder();
  private readonly lane = new Lane();
  private readonly rotated: RotatedFiles;
  private live: LiveFile | undefined;
  private openedMs = 0;
  private tidying: Promise<void> = Promise.resolve();

  constructor(
    private readonly settings: FileSettings,
    private readonly log: Log,
  ) {
    this.target = settings.path;
    this.rotated = new RotatedFiles(settings, this.lane);
  }

  async recover(): Promise<Cursor | undefined> {
    const name = `--export-file ${JSON.stringify(this.target)}`;
    const find = async (): Promise<Cursor | undefined> => (await this.open()).cursor ?? this.rotated.lastCursor();
    for (const start = performance.now(); ; await sleep(100)) {
      try {
        const cursor = await within(STALL_MS, this.lane.run(find));
        this.tidy();
        return cursor;
      } catch (error) {
        if (error instanceof Taken && performance.now() - start < LOCK_WAIT_MS) continue;
        const message = `${name} cannot be used: ${messageOf(error)}`;
        if (error instanceof Taken) throw new UserError(message);
        if (error instanceof Unfit || MISTAKES.includes(codeOf(error) ?? '')) throw new UsageError(message);
        // A disk that fails is only tried again.
        return undefined;
      }
    }
  }

  async send(parcel: Parcel): Promise<Outcome> {
    while (parcel.bytes.length > 0) {
      const written = await this.lane.run(() => this.append(parcel.bytes));
      parcel.bytes = parcel.bytes.subarray(written);
      if (written > 0) continue;
      await sleep(Math.max(0, this.openedMs + SHORTEST_LIFE_MS - performance.now()));
      await this.lane.run(() => this.rotate());
      this.tidy();
    }
    return TAKEN;
  }

  sync(): Promise<void> {
    return this.lane.run(async () => this.live?.sync());
  }

  close(): void {
    if (this.lane.isBusy) exitWithoutThreads();
    else void this.drop();
  }

  /** Resolves to 0 if the file is full. */
  private async append(lines: Buffer): Promise<number> {
    try {
      let size = await this.live?.size();
      const live = size === undefined || !this.live ? await this.open() : this.live;
      size ??= (await live.size()) ?? 0;
      const length = linesWithin(lines, this.settings.size - size) || (size === 0 ? firstLine(lines) : 0);
      return length === 0 ? 0 : await live.append(lines.subarray(0, length), size);
    } catch (error) {
      // Opening it again removes whatever the failure has left.
      await this.drop();
      throw error;
    }
  }

  private async open(): Promise<LiveFile> {
    await this.drop();
    const { path, mode } = this.settings;
    this.live = await LiveFile.open(path, mode);
    this.openedMs = performance.now();
    const { tornBytes } = this.live;
    if (tornBytes > 0) this.log.warn('half a line was removed from the end of the export', { file: path, tornBytes });
    return this.live;
  }

  private async drop(): Promise<void> {
    const { live } = this;
    this.live = undefined;
    await live?.close();
  }

  private async rotate(): Promise<void> {
    await this.live?.sync();
    await this.rotated.add();
    await this.open();
  }

  /** In the background. Whatever fails is tried again after the next rotation. */
  private tidy(): void {
    const report = (error: unknown): void =>
      this.log.warn('rotated files cannot be removed or compressed', { file: this.target, reason: messageOf(error) });
    this.lane.run(() => this.rotated.prune()).catch(report);
    this.tidying = this.tidying.then(() => this.rotated.compress()).catch(report);
  }
}
