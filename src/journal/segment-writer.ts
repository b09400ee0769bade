import { type KeyObject, randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { Head } from './catalogue.js';
import { encrypt, TAG_SIZE } from './cipher.js';
import { emptySpan, encodeFrame, HEADER_SIZE, hashOf, joinSpans, Kind, PREAMBLE, type Span } from './format.js';
import { originOf, signNote } from './note.js';
import type { Batch } from './queue.js';
import type { Opening } from './records.js';

/** A segment has this name until its start is on disk. */
const UNFINISHED = 'opening.tmp';
/** The wrapped key comes again once this far in, so that no one bad block takes every copy. */
const KEY_REPEAT_OFFSET = 16 * 1024;

export interface Seal {
  signingKey: KeyObject | undefined;
  encryption: { key: Buffer; wrapped: string } | undefined;
}

/** Appends frames to one new file. After any failure it must be abandoned. */
export class SegmentWriter {
  readonly salt = randomBytes(8).toString('hex');
  /** With what is not written yet. */
  size = PREAMBLE.length;
  span: Span;
  /** The newest, which is over synced frames alone. */
  checkpoint: string | undefined;
  private pending: Buffer[] = [PREAMBLE];
  private written = 0;
  private synced = 0;
  private keyIsRepeated = false;
  private handle: FileHandle | undefined;

  constructor(
    readonly opening: Opening,
    private readonly run: string,
    public head: Head,
    private readonly seal: Seal,
    private readonly nowMs: () => number,
  ) {
    this.span = emptySpan(opening.base);
  }

  get isSynced(): boolean {
    return this.synced === this.size;
  }

  /** Writes its start, synced and signed, where no reader looks. */
  async create(folder: string): Promise<void> {
    const unfinished = join(folder, UNFINISHED);
    await rm(unfinished, { force: true });
    this.handle = await open(unfinished, constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL, 0o600);
    this.add(Kind.Open, Buffer.from(JSON.stringify(this.opening)));
    this.addKey();
    this.addKey();
    await this.commit(true);
  }

  /** The caller syncs the folder. */
  async publish(folder: string, path: string): Promise<void> {
    await rename(join(folder, UNFINISHED), path);
  }

  /** How large the file would be with a batch. */
  sizeWith({ bytes }: Batch): number {
    return this.size + HEADER_SIZE + bytes.length + TAG_SIZE;
  }

  addEvents({ span, bytes }: Batch): void {
    this.add(Kind.Events, bytes, span);
    this.span = joinSpans(this.span, span);
    if (this.keyIsRepeated || this.size < KEY_REPEAT_OFFSET) return;
    this.keyIsRepeated = true;
    this.addKey();
  }

  addDrop(first: number): void {
    this.add(Kind.Drop, Buffer.from(JSON.stringify({ first })));
  }

  addClose(goesOn: boolean): void {
    this.add(Kind.Close, Buffer.from(goesOn ? JSON.stringify({ goesOn }) : ''), emptySpan(this.span.last));
  }

  /** Syncs the frames that were added, and only then signs them. The next commit syncs that checkpoint, or this one `fully`. */
  async commit(fully = false): Promise<void> {
    const { signingKey } = this.seal;
    const hasNews = this.pending.length > 0;
    await this.write();
    await this.sync();
    if (!signingKey || !hasNews) return;
    const note = signNote(originOf(this.opening.node, this.opening.journal), this.head, this.nowMs(), signingKey);
    this.add(Kind.Checkpoint, Buffer.from(note));
    await this.write();
    if (fully) await this.sync();
    this.checkpoint = note;
  }

  /** Throws if the file was deleted or replaced, as writes to it would still succeed. */
  async checkPlace(path: string): Promise<void> {
    const [mine, named] = [await this.handle?.stat(), await stat(path)];
    if (mine?.ino !== named.ino || mine.dev !== named.dev || named.size !== this.written)
      throw new Error(`${path} was changed by something else`);
  }

  async release(): Promise<void> {
    await this.handle?.close().catch(() => {});
    this.handle = undefined;
  }

  private addKey(): void {
    // On lines of its own, so that sed can hand it to the age command.
    if (this.seal.encryption) this.add(Kind.Key, Buffer.from(`\n${this.seal.encryption.wrapped}`));
  }

  private add(kind: Kind, body: Buffer, span = emptySpan()): void {
    const key = kind === Kind.Events ? this.seal.encryption?.key : undefined;
    const { size: index, hash: previous } = this.head;
    const length = body.length + (key ? TAG_SIZE : 0);
    const header = { kind, isEncrypted: !!key, run: this.run, length, salt: this.salt, index, span, previous };
    const frame = encodeFrame(header, (facts) => (key ? encrypt(key, index, facts, body) : body));
    this.pending.push(frame);
    this.size += frame.length;
    this.head = { size: index + 1, hash: hashOf(frame) };
  }

  private async write(): Promise<void> {
    const bytes = Buffer.concat(this.pending.splice(0));
    for (let at = 0; this.handle && at < bytes.length; ) {
      const { bytesWritten } = await this.handle.write(bytes, at, bytes.length - at, this.written);
      at += bytesWritten;
      this.written += bytesWritten;
    }
  }

  private async sync(): Promise<void> {
    if (this.synced === this.written) return;
    try {
      await this.handle?.datasync();
    } catch (error) {
      // The kernel would go on showing these bytes, though the disk may not have them.
      await this.handle?.truncate(this.synced).catch(() => {});
      throw error;
    }
    this.synced = this.written;
  }
}
