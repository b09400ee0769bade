import { readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { Roster } from '../client/roster.js';
import { codeOf, messageOf, UsageError, UserError } from '../common/errors.js';

const SAVE_MS = 100;

/** Keeps the position of what has been printed. The file is replaced whole, so a crash leaves the one before. */
export class PositionFile {
  /** What the file held at first, if it was there. */
  readonly stored: string | undefined;
  private unsaved: string | undefined;
  private savedMs = Number.NEGATIVE_INFINITY;

  /** Throws UsageError. */
  constructor(private readonly path: string) {
    try {
      const file = statSync(path, { throwIfNoEntry: false });
      if (file && !file.isFile()) throw new Error('it is not a regular file');
      // An empty file, as mktemp makes, is as good as none.
      this.stored = (file && readFileSync(path, 'utf8').trim()) || undefined;
      if (this.stored) new Roster(this.stored);
    } catch (error) {
      throw new UsageError(`--position-file ${JSON.stringify(path)}: ${messageOf(error)}`);
    }
  }

  /** Saves it, unless the last was saved just now. Then it waits for the next batch or heartbeat, or for `save`. */
  note(position: string): void {
    this.unsaved = position;
    if (performance.now() - this.savedMs >= SAVE_MS) this.save();
  }

  /** Throws UserError. */
  save(): void {
    const { path, unsaved } = this;
    if (unsaved === undefined) return;
    this.unsaved = undefined;
    this.savedMs = performance.now();
    try {
      writeFileSync(`${path}.new`, `${unsaved}\n`);
      renameSync(`${path}.new`, path);
    } catch (error) {
      throw new UserError(`cannot write --position-file ${JSON.stringify(path)} (${codeOf(error)})`);
    }
  }
}
