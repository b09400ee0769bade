import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { eventDetails } from '../events/text.js';
import { workloadName } from '../events/workload-name.js';

export interface Columns {
  withNode: boolean;
  withDate: boolean;
}

function row(
  { withNode, withDate }: Columns,
  [time, node, kind, workload, pid, comm, rest]: [string, string, string, string, string, string, string],
): string {
  const cells = [
    time.padEnd(withDate ? 23 : 12),
    ...(withNode ? [node.padEnd(16)] : []),
    kind.padEnd(16),
    workload.padEnd(28),
    pid.padStart(7),
    comm.padEnd(15),
    rest,
  ];
  return cells.join(' ').trimEnd();
}

export function eventHeading(columns: Columns): string {
  return row(columns, ['TIME', 'NODE', 'EVENT', 'WORKLOAD', 'PID', 'COMMAND', 'DETAILS']);
}

function dayOf(date: Date): string {
  return [date.getFullYear(), date.getMonth() + 1, date.getDate()]
    .map((part) => String(part).padStart(2, '0'))
    .join('-');
}

/** In local time. The caller escapes it. */
export function eventLine(event: Event, columns: Columns): string {
  // Rounded down, so that the time as shown, given to --since, includes the event.
  const date = new Date(event.time ? 1000 * Number(event.time.seconds) + Math.floor(event.time.nanos / 1e6) : 0);
  const time = `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
  const { node, payload, workload, process } = event;
  return row(columns, [
    columns.withDate ? `${dayOf(date)} ${time}` : time,
    node,
    payload.case ?? 'unknown',
    workloadName(workload),
    String(process?.pid ?? '-'),
    process?.comm ?? '-',
    eventDetails(event),
  ]);
}
