import { WITHHELD } from '../labels.js';
import { type Column, SUBJECTS_PER_PART, type Subject } from '../subjects.js';
import { type Block, BlockCoder, Cast } from './blocks.js';

/** With the number of metrics, these bound what is kept. */
const [MOST_SUBJECTS, LARGEST_KEPT] = [8 * SUBJECTS_PER_PART, 32 * 1024];

/** Some subjects of a scrape, which many of its metrics have. */
export interface Part {
  readonly subjects: readonly Subject[];
  /** The place of the first among all. */
  readonly first: number;
  cast?: Cast;
}

interface Kept {
  cast: Cast;
  values: Float64Array;
  /** Absent while the values keep changing. */
  block: Block | undefined;
}

function gather(subjects: readonly Subject[], indexes: readonly number[], into: Float64Array): boolean {
  let place = 0;
  let hasAny = false;
  for (let subject = 0; subject < subjects.length; subject++) {
    const { row, values } = subjects[subject] as Subject;
    for (let column = 0; column < indexes.length; column++) {
      const value = row === WITHHELD ? Number.NaN : (values[indexes[column] as number] ?? Number.NaN);
      into[place++] = value;
      if (!Number.isNaN(value)) hasAny = true;
    }
  }
  return hasAny;
}

const bytesOf = ({ buffer, length }: Float64Array): Uint8Array => new Uint8Array(buffer, 0, 8 * length);

/**
 * Limits, start times and counts of what seldom happens are about half of a scrape. A block whose every label and value
 * is as in the last scrape is not compressed again.
 */
export class BlockStore {
  private readonly coder = new BlockCoder();
  private readonly kept = new Map<string, Kept>();
  private room = new Float64Array(0);

  /** A metric's lines for a part, valid until the next call. Undefined if it has none, or if zlib must compress them. */
  blockOf(header: string, name: string, part: Part, columns: readonly Column[]): Block | undefined {
    const { subjects, first } = part;
    const size = subjects.length * columns.length;
    if (this.room.length < size) this.room = new Float64Array(size);
    const values = this.room.subarray(0, size);
    const indexes = columns.map(({ index }) => index);
    if (!gather(subjects, indexes, values)) return undefined;

    const labels = columns.map(({ own }) => own);
    const key = [first, name, header, ...labels].join('\n');
    const last = this.kept.get(key);
    part.cast ??= last?.cast.isOf(subjects) ? last.cast : new Cast(subjects);
    const { cast } = part;
    if (!cast.isCodable) return undefined;
    const isComparable = last?.cast === cast;
    const hasChanged = isComparable && Buffer.compare(bytesOf(last.values), bytesOf(values)) !== 0;
    if (isComparable && !hasChanged && last.block) return last.block;

    const block = this.coder.code(header, name, cast, labels, values);
    if (first >= MOST_SUBJECTS || block.bytes.length > LARGEST_KEPT) return block;
    const copy = last?.values.length === size ? last.values : new Float64Array(size);
    copy.set(values);
    const lasting = hasChanged ? undefined : { ...block, bytes: new Uint8Array(block.bytes) };
    this.kept.set(key, { cast, values: copy, block: lasting });
    return block;
  }
}
