import type { SegmentInfo } from './catalogue.js';

const LARGEST_SEGMENT = 16 * 2 ** 20;
const LONGEST_SEGMENT_MS = 3_600_000;
/** Retention drops whole segments, so each is at most this share of either limit. */
const SHARE = 1 / 8;
const BLOCK = 4096;

export interface Limits {
  size: number;
  ageMs: number;
}

/** When a segment ends. */
export function segmentLimits({ size, ageMs }: Limits): { size: number; spanMs: number } {
  return {
    size: Math.min(LARGEST_SEGMENT, Math.floor(size * SHARE)),
    spanMs: Math.min(LONGEST_SEGMENT_MS, ageMs * SHARE),
  };
}

const onDisk = (size: number): number => Math.ceil(size / BLOCK) * BLOCK;

/** How many of the segments before the present one must go, oldest first, leaving room for that one to fill. */
export function segmentsToDrop(
  earlier: readonly SegmentInfo[],
  presentSize: number,
  limits: Limits,
  nowMs: number,
): number {
  // A segment's last frames, and the next one's first, come before the next look at the total.
  let total = onDisk(Math.max(presentSize, segmentLimits(limits).size)) + 2 * BLOCK;
  for (const { size } of earlier) total += onDisk(size);
  let count = 0;
  for (const { size, endMs, span } of earlier) {
    // A copy has new file times, and a clock that was wrong has given wrong ones, so either time will do.
    const newestMs = span.count > 0 ? Math.min(endMs, span.newestMs) : endMs;
    if (total <= limits.size && newestMs >= nowMs - limits.ageMs) break;
    total -= onDisk(size);
    count++;
  }
  return count;
}
