import { type Event, SignalEffect } from '../../api/generated/cgwatch/v1/events_pb.js';
import { eventDetails } from '../../events/text.js';
import { failuresIn } from '../../findings/failures.js';
import { eventsOf, isSandbox, mainExit, ownExits, type Run, timeOf } from '../../findings/runs.js';
import { isFault } from '../../findings/signals.js';

export interface Moment {
  /** Of the last, if it stands for several. */
  timeMs: number;
  /** The kind of its event. */
  kind: string;
  workload: string;
  text: string;
  /** How many like it came in a row. */
  count: number;
}

const MOST_MOMENTS = 20;

function notable(run: Run): [Event, string][] {
  const main = mainExit(run);
  const isTop = ({ workload }: Event): boolean => workload?.cgroupPath === run.path;
  const of = (event: Event, words: string): [Event, string] => [
    event,
    `${event.process?.comm ?? 'a process'} ${words}`,
  ];
  const exits = ownExits(run).filter(({ event, value }) => event === main?.event || isFault(value.signal ?? 0));
  // The exit tells of a signal that ends the process.
  const signals = eventsOf(run.events, 'signal').filter(
    ({ value, process }) => value.effect !== SignalEffect.ENDS || process?.id !== main?.process?.id,
  );
  return [
    ...run.events
      .filter((event) => event.payload.case === 'cgroupCreate' && isTop(event))
      .map((event): [Event, string] => [event, 'created']),
    ...failuresIn(run.events).map(({ event, text }): [Event, string] => [event, text]),
    ...eventsOf(run.events, 'oomKill').map(({ event, value }) =>
      of(
        event,
        `chosen by the OOM killer: ${eventDetails({ ...event, payload: { case: 'oomKill', value: { ...value, limitCgroupPath: '' } } })}`,
      ),
    ),
    ...signals.map(({ event }) => of(event, `got ${eventDetails(event)}`)),
    ...exits.map(({ event, value }) => of(event, `${value.signal ? '' : 'exited with '}${eventDetails(event)}`)),
    ...run.events
      .filter((event) => event.payload.case === 'cgroupRemove' && isTop(event))
      .map((event): [Event, string] => [event, 'removed']),
  ];
}

/** The last things worth telling, oldest first. */
export function timelineOf(runs: readonly Run[], nameOf: (path: string) => string): Moment[] {
  const all = runs
    .filter((run) => !isSandbox(run))
    .flatMap((run) =>
      notable(run).map(([event, text]) => {
        return { timeMs: timeOf(event), kind: event.payload.case ?? '', workload: nameOf(run.path), text, count: 1 };
      }),
    )
    .sort((a, b) => a.timeMs - b.timeMs);
  const moments: Moment[] = [];
  for (const moment of all) {
    const last = moments.at(-1);
    if (last?.text === moment.text && last.workload === moment.workload)
      Object.assign(last, { timeMs: moment.timeMs, count: last.count + 1 });
    else moments.push(moment);
  }
  return moments.slice(-MOST_MOMENTS);
}
