import { UserError } from '../common/errors.js';
import type { Note } from '../probing/probe.js';
import { formatPlace, type Place, type PlaceKeeper, parsePlace } from './place.js';

/** Keeps an exporter's place among the pins, for an agent that has no journal. That takes no disk, so it is never behind. */
export class PinnedPlace implements PlaceKeeper {
  private saved: string | undefined;

  constructor(private readonly pin: Note<string>) {}

  async read(): Promise<Place | 'damaged' | undefined> {
    try {
      this.saved = this.pin.read();
      return this.saved === undefined ? undefined : parsePlace(this.saved, "an exporter's cursor in --pin-dir");
    } catch (error) {
      if (error instanceof UserError) throw error;
      return 'damaged';
    }
  }

  note(place: Place): void {
    const text = formatPlace(place);
    if (text !== this.saved) this.pin.write(text);
    this.saved = text;
  }

  async flushSoon(): Promise<void> {}
}
