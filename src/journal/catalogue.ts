import type { Folder, SegmentFile } from './folder.js';
import { emptySpan, type Frame, hashOf, joinSpans, Kind, type Span } from './format.js';
import { isStop, MOST_RUNS, type Opening, parseDrop, parseOpening } from './records.js';
import { Scanner } from './scanner.js';

/** Enough for a segment's first frame. */
const FIRST_READ = 2048;

export interface SegmentInfo extends SegmentFile {
  /** Empty if no frame of it is sound. */
  run: string;
  /** Undefined if that frame is damaged. */
  opening: Opening | undefined;
  span: Span;
  /** When it was last written. */
  endMs: number;
}

/** The chain's length, and the hash of its last frame. */
export interface Head {
  size: number;
  hash: Buffer;
}

/** How the newest segment with a sound frame ends. */
export interface Tail {
  segment: SegmentInfo;
  head: Head;
  isClosed: boolean;
  /** It was closed because the agent stopped. */
  hasStopped: boolean;
  /** Bytes of a write that never finished. */
  tornBytes: number;
}

/** The segments of a journal, and what each holds. */
export class Catalogue {
  /** Oldest first. */
  segments: SegmentInfo[] = [];
  /** Retention has dropped the segments before this one. */
  first = 1;
  tail: Tail | undefined;

  /**
   * Reads each segment's first frame, which sums up the segment before. Only the newest segment is read whole, and any
   * whose summary is lost. Throws NewerFormat, and what the disk throws.
   */
  static async load(folder: Folder): Promise<Catalogue> {
    const catalogue = new Catalogue();
    for (const number of (await folder.list()).reverse()) {
      const file = await folder.find(number);
      if (!file) continue;
      const frame = await new Scanner(folder, file, FIRST_READ).next();
      const opening = frame && frame.kind !== 'damage' ? parseOpening(frame) : undefined;
      const summary = catalogue.segments.at(-1)?.opening?.previous;
      const { size, modifiedMs } = file;
      const segment = { number, size, opening, run: '', span: emptySpan(opening?.base), endMs: modifiedMs };
      if (summary?.segment === number && (frame?.kind !== Kind.Open || frame.run === summary.run)) {
        const { base, last, oldestMs, newestMs, count, run, endMs } = summary;
        Object.assign(segment, { run, endMs, span: { base, last, oldestMs, newestMs, count } });
      } else await catalogue.survey(folder, segment);
      catalogue.segments.push(segment);
      catalogue.first = Math.max(catalogue.first, segment.opening?.first ?? 1);
    }
    catalogue.segments.reverse();
    return catalogue;
  }

  get bytes(): number {
    return this.segments.reduce((total, { size }) => total + size, 0);
  }

  /** The time of the oldest event. */
  get oldestMs(): number | undefined {
    return this.segments.find(({ span }) => span.count > 0)?.span.oldestMs;
  }

  /** The newest that is sound. */
  get opening(): Opening | undefined {
    return this.segments.findLast(({ opening }) => opening)?.opening;
  }

  /** The latest runs other than this one, oldest first. */
  runsBefore(run: string): string[] {
    const runs = [...(this.opening?.runs ?? []), this.tail?.segment.run ?? run];
    return [...new Set(runs)].filter((other) => other !== run).slice(-MOST_RUNS);
  }

  /** The last sequence number of a run, in the segments before a number. */
  lastOf(run: string, before = Number.POSITIVE_INFINITY): number | undefined {
    return this.segments.findLast((segment) => segment.number < before && segment.run === run)?.span.last;
  }

  /** The first with a higher number. */
  after(number: number): SegmentInfo | undefined {
    let [low, high] = [0, this.segments.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.segments[middle]?.number ?? 0) > number) high = middle;
      else low = middle + 1;
    }
    return this.segments[low];
  }

  private async survey(folder: Folder, segment: SegmentInfo): Promise<void> {
    const scanner = new Scanner(folder, segment);
    let last: Frame | undefined;
    let claimed = 1;
    let [isClosed, hasStopped, tornBytes] = [false, false, 0];
    for (let item = await scanner.next(); item; item = await scanner.next()) {
      if (item.kind === 'damage') {
        if (item.isTorn) tornBytes += item.length;
        continue;
      }
      last = item;
      segment.run = item.run;
      isClosed ||= item.kind === Kind.Close;
      hasStopped ||= isStop(item);
      claimed = Math.min(segment.number, parseDrop(item) ?? claimed);
      // Anyone can add a drop frame at the end, and the next segment would sign what it says.
      if (item.kind === Kind.Checkpoint || !segment.opening?.signed) this.first = Math.max(this.first, claimed);
      if (item.kind === Kind.Open && !segment.opening) {
        segment.opening = parseOpening(item);
        segment.span = emptySpan(segment.opening?.base);
      }
      // The closing frame repeats the last sequence number, so that the loss of the last events can be counted.
      if (item.kind === Kind.Close) segment.span.last = Math.max(segment.span.last, item.span.last);
      if (item.kind !== Kind.Events || item.span.base < segment.span.last) continue;
      segment.span = segment.opening || segment.span.count > 0 ? joinSpans(segment.span, item.span) : item.span;
    }
    if (last)
      this.tail ??= {
        segment,
        head: { size: last.index + 1, hash: hashOf(last.bytes) },
        isClosed,
        hasStopped,
        tornBytes,
      };
  }
}
