// Connects and lookups that failed, and were not made good.
import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { peerOf } from './phrases.js';
import { timeOf } from './runs.js';

export interface Failure {
  timeMs: number;
  /** When the workload made the attempt. A timeout is known only later. */
  triedMs: number;
  text: string;
  event: Event;
}

/** A search path, a second address or a quick retry succeeds within this. */
const SAME_ATTEMPT_MS = 5000;
const DNS_TIMEOUT_MS = 5000;

interface Attempt {
  /** Equal for the attempts that can stand in for each other. */
  aim: string;
  text: string | undefined;
  delayMs: number;
}

function attemptOf({ payload }: Event): Attempt | undefined {
  if (payload.case === 'tcpConnect') {
    const { remoteName, remotePort, error } = payload.value;
    const text = error && `connect to ${peerOf(payload.value)}${remoteName && ` (${remoteName})`}: ${error}`;
    return { aim: `port ${remotePort}`, text: text || undefined, delayMs: 0 };
  }
  if (payload.case !== 'dnsQuery') return undefined;
  const { name, result, remoteAddress } = payload.value;
  return {
    aim: `name ${name.split('.')[0]?.toLowerCase()}`,
    text: result === 'NOERROR' ? undefined : `lookup of ${name} at ${remoteAddress}: ${result}`,
    delayMs: result === 'TIMEOUT' ? DNS_TIMEOUT_MS : 0,
  };
}

/** Both are in order of time. */
export function failuresIn(events: readonly Event[]): Failure[] {
  const failures: Failure[] = [];
  const nextSuccess = new Map<string, number>();
  for (const event of events.toReversed()) {
    const attempt = attemptOf(event);
    if (!attempt) continue;
    const [timeMs, { aim, text, delayMs }] = [timeOf(event), attempt];
    if (text === undefined) nextSuccess.set(aim, timeMs);
    else if ((nextSuccess.get(aim) ?? Number.POSITIVE_INFINITY) - timeMs > SAME_ATTEMPT_MS)
      failures.push({ timeMs, triedMs: timeMs - delayMs, text, event });
  }
  return failures.reverse();
}
