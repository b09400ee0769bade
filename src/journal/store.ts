import { type KeyObject, randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, mkdir, open, rm, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { UserError } from '../common/errors.js';
import type { Wrap } from './age.js';
import { Catalogue, type SegmentInfo } from './catalogue.js';
import { KEY_SIZE } from './cipher.js';
import { Folder } from './folder.js';
import { NO_HASH, VERSION } from './format.js';
import type { Keyring } from './keyring.js';
import type { Batch } from './queue.js';
import { type Opening, type Summary, storedName } from './records.js';
import { type Limits, segmentLimits, segmentsToDrop } from './retention.js';
import { SegmentWriter } from './segment-writer.js';
import { tryLock } from './system.js';

export interface StoreOptions extends Limits {
  dir: string;
  node: string;
  run: string;
  signingKey: KeyObject | undefined;
  wrap: Wrap | undefined;
  keyring: Keyring;
  nowMs(): number;
  onUndeletable(path: string, error: unknown): void;
}

/** While no segment can be made, the newest is read again only this often. */
const RECOVERY_KEEPS_MS = 60_000;

export class Locked extends UserError {}

async function syncPath(path: string): Promise<void> {
  const handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  await handle.sync().finally(() => handle.close());
}

/** With those on the way, so that each survives a power cut. */
async function makeFolder(path: string): Promise<void> {
  if (await stat(path).catch(() => false)) return;
  await makeFolder(dirname(path));
  await mkdir(path, { mode: 0o700 });
  await syncPath(dirname(path));
}

/** Owns the journal's folder: recovers it, appends to it, and drops what is old. Its calls must not overlap. */
export class Store {
  /** What readers may read. It is replaced by each `recover`. */
  catalogue = new Catalogue();
  checkpoint: string | undefined;
  readonly folder: Folder;
  private directory: FileHandle | undefined;
  private writer: SegmentWriter | undefined;
  /** Of the newest segment, if that was never closed. */
  private digest: string | undefined;
  /** When the folder was last read, if no segment has been added or written since. */
  private recoveredMs = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: StoreOptions) {
    this.folder = new Folder(options.dir);
  }

  get isOpen(): boolean {
    return this.writer !== undefined;
  }

  /** Finds out what is on disk, after a start or a failure. Throws Locked, NewerFormat, and what the disk throws. */
  async recover(): Promise<void> {
    const { dir } = this.options;
    if (performance.now() - this.recoveredMs < RECOVERY_KEEPS_MS && (await this.holdsFolder())) return;
    await this.release();
    await makeFolder(resolve(dir));
    this.directory = await open(dir, constants.O_RDONLY | constants.O_DIRECTORY);
    if (!(await tryLock(this.directory.fd))) throw new Locked(`another agent is writing the journal in ${dir}`);
    const catalogue = await Catalogue.load(this.folder);
    // A full disk may have kept a drop from being recorded.
    if (catalogue.opening?.journal === this.catalogue.opening?.journal)
      catalogue.first = Math.max(catalogue.first, this.catalogue.first);
    this.catalogue = catalogue;
    const { tail } = catalogue;
    // What a killed agent wrote may be only in memory, and is about to be signed.
    if (tail) await syncPath(this.folder.pathOf(tail.segment.number));
    const isWhole = !tail || (tail.isClosed && tail.tornBytes === 0);
    this.digest = isWhole ? undefined : await this.folder.digest(tail.segment);
    this.recoveredMs = performance.now();
  }

  /** Starts a segment. No file is ever written again once it has been left. */
  async begin(base: number): Promise<void> {
    const { options, catalogue } = this;
    const { run, signingKey, wrap, nowMs } = options;
    const number = Math.max(catalogue.segments.at(-1)?.number ?? 0, catalogue.first - 1) + 1;
    const first = this.firstToKeep(number);
    const key = randomBytes(KEY_SIZE);
    const encryption = wrap && { key, wrapped: await wrap(key) };
    const opening: Opening = {
      version: VERSION,
      journal: catalogue.opening?.journal ?? randomBytes(8).toString('hex'),
      node: storedName(options.node),
      segment: number,
      timeMs: nowMs(),
      base,
      first,
      runs: catalogue.runsBefore(run),
      signed: signingKey !== undefined,
      encrypted: wrap !== undefined,
      previous: this.summary(),
    };
    const head = catalogue.tail?.head ?? { size: 0, hash: NO_HASH };
    const writer = new SegmentWriter(opening, run, head, { signingKey, encryption }, nowMs);
    this.writer = writer;
    if (encryption) options.keyring.add(number, writer.salt, key);
    await writer.create(options.dir);
    this.recoveredMs = Number.NEGATIVE_INFINITY;
    await writer.publish(options.dir, this.folder.pathOf(number));
    await this.directory?.sync();
    const segment = { number, run, opening, size: 0, span: writer.span, endMs: 0 };
    catalogue.segments.push(segment);
    catalogue.tail = { segment, head, isClosed: false, hasStopped: false, tornBytes: 0 };
    this.digest = undefined;
    this.show(writer);
    await this.drop(first);
  }

  /** Appends and syncs some of the batches, and returns those. With none, it only does what is due. */
  async append(batches: readonly Batch[]): Promise<readonly Batch[]> {
    const { size, spanMs } = segmentLimits(this.options);
    const [next] = batches;
    let writer = this.present;
    const isFull = next !== undefined && writer.sizeWith(next) > size;
    if (writer.span.count > 0 && (isFull || this.options.nowMs() - writer.opening.timeMs >= spanMs)) {
      await this.end(true);
      await this.begin(writer.span.last);
      writer = this.present;
    }
    let count = 0;
    for (const batch of batches) {
      if (count > 0 && writer.sizeWith(batch) > size) break;
      writer.addEvents(batch);
      count++;
    }
    const first = this.firstToKeep(writer.opening.segment, writer.size);
    const drops = first > this.catalogue.first;
    if (drops) writer.addDrop(first);
    if (writer.isSynced) return [];
    await writer.commit(drops);
    await writer.checkPlace(this.folder.pathOf(writer.opening.segment));
    if (count > 0 || drops) this.show(writer);
    if (drops) await this.drop(first);
    return batches.slice(0, count);
  }

  /** Closes the segment, for another to follow or because the agent stops. */
  async end(goesOn = false): Promise<void> {
    const writer = this.present;
    writer.addClose(goesOn);
    await writer.commit(true);
    this.show(writer);
    await writer.release();
    this.writer = undefined;
  }

  /** Drops what retention allows without recording that first, which a full disk would not permit. */
  async makeRoom(): Promise<void> {
    const newest = this.catalogue.tail?.segment.number;
    if (newest !== undefined) await this.drop(this.firstToKeep(newest));
  }

  /** Leaves the segment as it is, after a failure. The lock is kept. */
  async abandon(): Promise<void> {
    await this.writer?.release();
    this.writer = undefined;
  }

  async release(): Promise<void> {
    await this.abandon();
    await this.directory?.close().catch(() => {});
    this.directory = undefined;
  }

  private get present(): SegmentWriter {
    if (!this.writer) throw new Error('the journal has no open segment');
    return this.writer;
  }

  private async holdsFolder(): Promise<boolean> {
    const [held, named] = [await this.directory?.stat(), await stat(this.options.dir).catch(() => undefined)];
    return held !== undefined && held.ino === named?.ino && held.dev === named.dev;
  }

  private summary(): Summary | undefined {
    if (!this.catalogue.tail) return undefined;
    const { number, run, size, endMs, span } = this.catalogue.tail.segment;
    return { segment: number, run, size, endMs, ...span, sha256: this.digest };
  }

  /** Lets readers see what was committed. */
  private show(writer: SegmentWriter): void {
    const { tail } = this.catalogue;
    if (!tail) return;
    tail.head = writer.head;
    const facts: Partial<SegmentInfo> = { size: writer.size, span: writer.span, endMs: this.options.nowMs() };
    Object.assign(tail.segment, facts);
    this.checkpoint = writer.checkpoint;
  }

  /** Only retention moves it on. Segments that something else deleted stay missing, for `verify` to find. */
  private firstToKeep(present: number, presentSize = 0): number {
    const { catalogue, options } = this;
    const earlier = catalogue.segments.filter(({ number }) => number < present);
    const count = segmentsToDrop(earlier, presentSize, options, options.nowMs());
    // The oldest that is left vouches that all before it had expired.
    const vouched = earlier[0]?.opening?.previous;
    const expired = vouched && vouched.endMs < options.nowMs() - options.ageMs ? vouched.segment : 0;
    return Math.max(catalogue.first, expired + 1, (earlier[count - 1]?.number ?? 0) + 1);
  }

  private async drop(first: number): Promise<void> {
    const { catalogue } = this;
    catalogue.first = first;
    for (const { number } of catalogue.segments.filter((segment) => segment.number < first)) {
      const path = this.folder.pathOf(number);
      await rm(path, { force: true }).catch((error) => this.options.onUndeletable(path, error));
      catalogue.segments.shift();
      this.options.keyring.forget(number);
    }
  }
}
