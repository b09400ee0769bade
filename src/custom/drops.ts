import { Tally } from '../common/tally.js';

const REASONS = {
  series_limit: 'has more series than --custom-max-series',
  undecodable: 'has entries that cannot be decoded',
  no_bucket: 'has entries whose key is that of no bucket',
  no_room: 'had no room for some samples or cgroups',
  // That is what --scope asks for.
  outside_scope: undefined,
};
export type DropReason = keyof typeof REASONS;

/** Counts what one map's series lack, and says so once for each reason. */
export class Drops {
  readonly counts = new Tally(Object.keys(REASONS) as DropReason[]);

  constructor(
    readonly map: string,
    private readonly warn: (warning: string) => void,
  ) {}

  add(reason: DropReason, count = 1, detail?: string): void {
    if (count > 0 && this.counts.get(reason) === 0 && REASONS[reason])
      this.warn(`${this.map} ${REASONS[reason]}${detail ? `: ${detail}` : ''}`);
    this.counts.add(reason, count);
  }
}
