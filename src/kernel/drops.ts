import type { Layouts } from './layout.js';
import { mapShared } from './libc.js';
import type { Loader } from './loader.js';
import { RecordView } from './record.js';

/** What the programs could not send or count, read from a mapping without a syscall. */
export class Drops {
  private readonly counts: RecordView;
  private readonly lost: Map<string, number>;
  private readonly full: [string, number][];

  constructor(loader: Loader, layouts: Layouts) {
    const page = loader.libc.getpagesize();
    const { memory } = mapShared(loader.libc, loader.map('drops').shape.fd, 0, page, false);
    this.counts = new RecordView(Buffer.from(memory)).moveTo(0, page);
    this.lost = new Map(layouts.constants('drop', 'LOST_'));
    this.full = layouts.constants('drop', 'FULL_');
  }

  eventsLost(reason: 'ring_full' | 'rate_limit' | 'map_full' | 'older_call'): number {
    const slot = this.lost.get(reason);
    return slot === undefined ? 0 : this.counts.word(slot);
  }

  /** Updates for which there was no room, by map. */
  overflows(): [map: string, count: number][] {
    return this.full.map(([name, slot]) => [name, this.counts.word(slot)]);
  }
}
