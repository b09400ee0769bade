import { readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { Roster } from '../client/roster.js';
import { codeOf, messageOf, UsageError, UserError } from '../common/errors.js';

const SAVE_MS = 200;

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
      this.stored = (file && readFileSync(path, 'utf8').trim()) || undefined;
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
      writeFileSync(`${path}.new`, `${unsaved}\n`, { flush: true });
      renameSync(`${path}.new`, path);
    } catch (error) {
      this.onFailure(new UserError(`cannot write --position-file ${JSON.stringify(path)} (${codeOf(error)})`));
    }
  }
}
