import { GapReason } from '../api/generated/cgwatch/v1/events_pb.js';
import type { Occurrence, Payload } from './event.js';

/** The values of the `reason` label, and the gap that reports each. */
export const LOSS_REASONS = {
  ring_full: GapReason.RING_FULL,
  rate_limit: GapReason.RATE_LIMIT,
  map_full: GapReason.MAP_FULL,
  recursion: GapReason.RECURSION,
  kretprobe: GapReason.KRETPROBE,
  older_call: GapReason.OLDER_CALL,
  malformed: GapReason.MALFORMED,
  slow_client: GapReason.SLOW_CLIENT,
  expired: GapReason.EXPIRED,
  restart: GapReason.RESTART,
  unwritten: GapReason.UNWRITTEN,
  unreadable: GapReason.UNREADABLE,
  encrypted: GapReason.ENCRYPTED,
} as const;
export type LossReason = keyof typeof LOSS_REASONS;

/** For an event that concerns no process or cgroup. */
export function ownOccurrence(timeNs: number): Occurrence {
  return { timeNs, cgroupId: 0, cgroup: undefined, process: undefined, complete: undefined };
}

/** A count of 0 means that it is unknown. */
export function gapEvent(reason: LossReason, count: number, timeNs: number): [Occurrence, Payload] {
  return [
    ownOccurrence(timeNs),
    { case: 'gap', value: { count: BigInt(count), reason: LOSS_REASONS[reason], countUnknown: count === 0 } },
  ];
}
