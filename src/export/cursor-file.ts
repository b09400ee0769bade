import { open, readFile, rename } from 'node:fs/promises';
import { codeOf, messageOf, UserError } from '../common/errors.js';
import type { Log } from '../common/log.js';
import type { Lane } from '../journal/lane.js';
import { within } from './patience.js';
import { formatPlace, type Place, type PlaceKeeper, parsePlace } from './place.js';

const SAVE_MS = 1000;
const PATIENCE_MS = 2000;

/** Keeps an exporter's place beside the journal. No exporter waits for it: an old place only makes events come twice. */
export class CursorFile implements PlaceKeeper {
  private wanted = '';
  private saved = '';
  private timer: NodeJS.Timeout | undefined;
  private saving: Promise<void> = Promise.resolve();

  constructor(
    private readonly path: string,
    /** That of the journal's readers, so that a stalled disk takes no further thread. */
    private readonly lane: Lane,
    /** Must succeed before a place is stored. */
    private readonly sync: () => Promise<void> | undefined,
    private readonly log: Log,
  ) {}

  async read(): Promise<Place | 'damaged' | undefined> {
    try {
      this.saved = await this.lane.run(() => readFile(this.path, 'latin1'));
      return parsePlace(this.saved, this.path);
    } catch (error) {
      if (error instanceof UserError) throw error;
      if (codeOf(error) === 'ENOENT') return undefined;
      this.log.warn("an exporter's cursor cannot be read", { file: this.path, reason: messageOf(error) });
      return 'damaged';
    }
  }

  note(place: Place): void {
    this.wanted = formatPlace(place);
    this.schedule();
  }

  flushSoon(): Promise<void> {
    return within(PATIENCE_MS, this.flush());
  }

  private flush(): Promise<void> {
    this.saving = this.saving.then(() => this.save());
    return this.saving;
  }

  private schedule(): void {
    if (this.wanted === this.saved) return;
    this.timer ??= setTimeout(async () => {
      await this.flush();
      this.timer = undefined;
      this.schedule();
    }, SAVE_MS).unref();
  }

  private async save(): Promise<void> {
    const { path, wanted } = this;
    if (wanted === this.saved || wanted === '') return;
    try {
      await this.sync();
      await this.lane.run(async () => {
        const file = await open(`${path}.new`, 'w', 0o600);
        try {
          await file.writeFile(wanted);
          await file.datasync();
        } finally {
          await file.close();
        }
        await rename(`${path}.new`, path);
      });
      this.saved = wanted;
    } catch (error) {
      this.log.warn("an exporter's cursor cannot be stored", { file: path, reason: messageOf(error) });
    }
  }
}
