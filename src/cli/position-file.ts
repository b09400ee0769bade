import {
  chmodSync,
  chownSync,
  lstatSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { dirname, isAbsolute } from 'node:path';
import { Roster } from '../client/roster.js';
import { codeOf, messageOf, UsageError, UserError } from '../common/errors.js';

const SAVE_MS = 200;

/** A position starts with ASCII, so UTF-16 shows itself even with no byte-order mark. */
function decoded(bytes: Buffer): string {
  if (bytes[0] === 0xfe || bytes[0] === 0)
    return Buffer.from(bytes.subarray(0, bytes.length & ~1))
      .swap16()
      .toString('utf16le');
  return bytes.toString(bytes[0] === 0xff || bytes[1] === 0 ? 'utf16le' : 'utf8');
}

/** Where links lead, even if nothing is there yet. They must form no loop. */
function endOf(path: string): string {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) return path;
  const target = readlinkSync(path);
  return endOf(isAbsolute(target) ? target : `${realpathSync.native(dirname(path))}/${target}`);
}

/** Links to the file stay, and so do its mode and, where that is allowed, its owner. */
function replace(path: string, content: string): void {
  const before = statSync(path, { throwIfNoEntry: false });
  const file = endOf(path);
  const next = `${file}.new`;
  rmSync(next, { force: true });
  writeFileSync(next, content, { flag: 'wx', mode: before ? 0o600 : 0o666, flush: true });
  if (before) {
    try {
      chownSync(next, process.geteuid?.() === 0 ? before.uid : -1, before.gid);
    } catch {
      // It becomes this user's, like any new file.
    }
    chmodSync(next, before.mode & 0o777);
  }
  renameSync(next, file);
}

/** Keeps the position of what has been printed. The file is replaced whole, so a crash leaves the one before. */
export class PositionFile {
  /** What the file held at first, if it was there. */
  readonly stored: string | undefined;
  private unsaved: string | undefined;
  private savedMs = Number.NEGATIVE_INFINITY;
  private timer: NodeJS.Timeout | undefined;

  /** Throws UsageError. */
  constructor(
    private readonly path: string,
    private readonly onFailure: (error: UserError) => void,
  ) {
    try {
      const file = statSync(path, { throwIfNoEntry: false });
      if (file && !file.isFile()) throw new Error('it is not a regular file');
      // An empty file, as mktemp makes, is as good as none.
      this.stored = (file && decoded(readFileSync(path)).trim()) || undefined;
      if (this.stored) new Roster(this.stored);
    } catch (error) {
      throw new UsageError(`--position-file ${JSON.stringify(path)}: ${messageOf(error)}`);
    }
  }

  /** Saves it now, or shortly if the last was saved just now. */
  note(position: string): void {
    this.unsaved = position;
    if (performance.now() - this.savedMs >= SAVE_MS) this.save();
    else this.timer ??= setTimeout(() => this.save(), SAVE_MS);
  }

  save(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const { path, unsaved } = this;
    if (unsaved === undefined) return;
    this.unsaved = undefined;
    this.savedMs = performance.now();
    try {
      replace(path, `${unsaved}\n`);
    } catch (error) {
      this.onFailure(new UserError(`cannot write --position-file ${JSON.stringify(path)} (${codeOf(error)})`));
    }
  }
}
