import { Expander } from '../api/expander.js';
import type { Segment } from './segment.js';

/** Something that a batch on its way is a slice of. While it is on loan, it is not reused. */
export interface Lent {
  loans: number;
}

/** The events between two sequence numbers, each whole. */
class WholeBatch extends Expander implements Lent {
  loans = 0;
  base = -1;
  last = -1;
}

const MOST_KEPT = 3;

/** Makes the log's events whole for the readers that want them so. Those at the same place share the result. */
export class WholeBatches {
  private readonly kept: WholeBatch[] = [];

  /** It stays valid until the next call, or while it is on loan. */
  of(segment: Segment, first: number, end: number): Expander & Lent {
    const { kept } = this;
    const base = first === 0 ? segment.base : (segment.sequences[first - 1] ?? 0);
    const last = segment.sequences[end - 1] ?? 0;
    const known = kept.find((batch) => batch.base === base && batch.last === last);
    if (known) return known;
    let batch = kept.find(({ loans }) => loans === 0);
    if (!batch) {
      batch = new WholeBatch(segment.wholeSize(first, end));
      if (kept.push(batch) > MOST_KEPT) kept.shift();
    }
    batch.reset();
    for (const piece of segment.pieces(first, end)) batch.add(piece);
    batch.base = base;
    batch.last = last;
    return batch;
  }
}
