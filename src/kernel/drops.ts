import type { Layouts } from './layout.js';
import { type Mapping, mapShared } from './libc.js';
import type { Loader } from './loader.js';
import { RecordView } from './record.js';

export const DROP_REASONS = ['ring_full', 'rate_limit', 'map_full', 'older_call'] as const;

/** What the programs could not send or count, read from a mapping without a syscall. */
export class Drops {
  private readonly mapping: Mapping;
  private readonly counts: RecordView;
  private readonly lost: Map<string, number>;
  private readonly lostSlots: number[];
  private readonly full: [string, number][];

  constructor(loader: Pick<Loader, 'libc' | 'map'>, layouts: Layouts) {
    const page = loader.libc.getpagesize();
    this.mapping = mapShared(loader.libc, loader.map('drops').shape.fd, 0, page, false);
    this.counts = new RecordView(Buffer.from(this.mapping.memory)).moveTo(0, page);
    this.lost = new Map(layouts.constants('drop', 'LOST_'));
    this.lostSlots = [...this.lost.values()];
    this.full = layouts.constants('drop', 'FULL_');
  }

  /** For any reason. */
  get allEventsLost(): number {
    let total = 0;
    for (const slot of this.lostSlots) total += this.counts.word(slot);
    return total;
  }

  eventsLost(reason: (typeof DROP_REASONS)[number]): number {
    const slot = this.lost.get(reason);
    return slot === undefined ? 0 : this.counts.word(slot);
  }

  /** Updates for which there was no room, by map. */
  overflows(): [map: string, count: number][] {
    return this.full.map(([name, slot]) => [name, this.counts.word(slot)]);
  }

  /** It must not be used afterwards. */
  close(): void {
    this.mapping.unmap();
  }
}
