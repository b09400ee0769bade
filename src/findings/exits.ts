import { type Sender, SignalEffect, SignalSource } from '../api/generated/cgwatch/v1/events_pb.js';
import { isWithin } from '../common/cgroup-path.js';
import { workloadName } from '../events/workload-name.js';
import { type Ending, processName } from './ending.js';
import { type Failure, failuresIn } from './failures.js';
import { known, span } from './phrases.js';
import { eventsOf, hasFailed, isRuntime, isVisitor, mainExit, ownExits, type Run, type Seen, startOf } from './runs.js';
import { isFault, SIGNALLED, signalName } from './signals.js';

type Exit = Seen<'exit'>;

const JUST_BEFORE_MS = 30_000;
/** The longest of the usual grace periods is systemd's 90 seconds. */
const GRACE_MS = 120_000;
/** A main process that ends this soon after another's death is taken to end of it. */
const CONSEQUENCE_MS = 10_000;
const MOST_FAILURES = 2;
/** Of one run's subprocesses, so that the work stays in proportion to the events. */
const MOST_DEATHS = 200;
const CODES: Record<number, string> = {
  126: 'a shell gives that code for a program that it cannot run',
  127: 'a shell gives that code for a program that it cannot find',
};

/** What the rules need of a run, each found once. */
interface Scene {
  run: Run;
  exits: Exit[];
  signals: Seen<'signal'>[];
  failures: Failure[];
  failedVisits: Exit[];
}

const isJustBefore = (timeMs: number, end: Exit, withinMs: number): boolean =>
  timeMs <= end.timeMs && timeMs >= Math.max(end.timeMs - withinMs, startOf(end));
const before = (timeMs: number, end: Exit): string => `${span((end.timeMs - timeMs) / 1000)} before`;

function isStranger(sender: Sender | undefined, run: Run): boolean {
  const path = sender?.workload?.cgroupPath;
  return sender?.source === SignalSource.PROCESS && !(path && isWithin(path, run.path) && run.path !== '/');
}

function lifeOf({ process, value }: Exit): string {
  return `${processName(process)} had run for ${span(value.durationSeconds)}${value.coreDumped ? ', and left a core' : ''}`;
}

function adviceOn(sender: Sender): string {
  const comm = sender.process?.comm ?? '';
  if (!sender.process) return 'The kernel sends that for a closed pipe or terminal, a timer or a resource limit.';
  if (isRuntime(comm))
    return 'The runtime was told to stop it: look for a failed liveness probe, an eviction, a rollout or a stop command.';
  if (/^systemd-oomd|^earlyoom/.test(comm)) return 'That daemon kills when memory is short. Its log says why.';
  if (comm === 'systemd') return 'systemd stopped it, on request or after a timeout. Its journal says which.';
  return 'Find out who ran the sender: "cgwatch events --kind exec --since 1h --until now" has its arguments, by its PID.';
}

/** `request` is the signal that it handled, if it did not die of one. */
function killed(scene: Scene, exit: Exit, sender: Sender, request?: Seen<'signal'>): Ending {
  const signal = signalName(request?.value.signal ?? exit.value.signal ?? 0);
  const place = sender.workload?.cgroupPath ? workloadName(sender.workload) : undefined;
  const who = sender.process ? `${processName(sender.process)}${place ? ` in ${place}` : ''}` : 'the kernel';
  const warning = scene.signals.find(
    ({ process, value, timeMs }) =>
      process?.id === exit.process?.id && value.effect !== SignalEffect.ENDS && isJustBefore(timeMs, exit, GRACE_MS),
  );
  const visit = scene.failedVisits.findLast(({ timeMs }) => isJustBefore(timeMs, exit, GRACE_MS));
  const effect = warning?.value.effect === SignalEffect.IGNORED ? 'ignored' : 'outlived';
  return {
    rule: 'killed',
    severity: hasFailed(exit) ? 'critical' : 'notice',
    summary: `${request ? 'Stopped' : 'Killed'} with ${signal} by ${who}`,
    evidence: known(
      lifeOf(exit),
      request &&
        `it exited with code ${exit.value.code}, ${span((exit.timeMs - request.timeMs) / 1000)} after the signal`,
      !request && warning && `it ${effect} a ${signalName(warning.value.signal)} ${before(warning.timeMs, exit)}`,
      visit && `an exec probe or a command run in it, ${visit.process?.comm}, failed ${before(visit.timeMs, exit)}`,
    ),
    next: adviceOn(sender),
    facts: {
      process: exit.process?.comm,
      pid: exit.process?.pid,
      signal,
      code: request && exit.value.code,
      sender: sender.process?.comm,
      senderPid: sender.process?.pid,
      senderWorkload: place,
    },
    timeMs: exit.timeMs,
    cause: `${signal} ${sender.process?.comm} ${hasFailed(exit)}`,
  };
}

function failed(scene: Scene, exit: Exit): Ending {
  const { signal, code = 0 } = exit.value;
  const recent = scene.failures.filter(({ triedMs }) => isJustBefore(triedMs, exit, JUST_BEFORE_MS)).reverse();
  const distinct = recent.filter(({ text }, index) => index === 0 || text !== recent[index - 1]?.text);
  const [latest] = distinct;
  const usual = signal ? 'Read its log, and its core if it left one.' : 'Read its log from just before the exit.';
  const passedOn =
    code > SIGNALLED && code < SIGNALLED + 32 && `that code often stands for ${signalName(code - SIGNALLED)}`;
  return {
    rule: signal ? 'crashed' : 'exited',
    severity: 'critical',
    summary: signal ? `Crashed with ${signalName(signal)}` : `Exited with code ${code}`,
    evidence: known(
      lifeOf(exit),
      ...distinct.slice(0, MOST_FAILURES).map(({ text, triedMs }) => `${before(triedMs, exit)}, a failed ${text}`),
      CODES[code] ?? passedOn,
    ),
    next: latest
      ? `Check that ${latest.event.payload.case === 'dnsQuery' ? 'name and the DNS server' : 'peer'}, then read its log.`
      : usual,
    facts: {
      process: exit.process?.comm,
      pid: exit.process?.pid,
      signal: signal ? signalName(signal) : undefined,
      code: signal ? undefined : code,
      failure: latest?.text,
    },
    timeMs: exit.timeMs,
    cause: `${signal} ${code}`,
  };
}

/** For a process that was started from outside, whose every failure counts. */
function leaderEnding(scene: Scene, exit: Exit): Ending | undefined {
  const { killedBy, signal } = exit.value;
  if (killedBy?.source === SignalSource.OOM_KILLER) return undefined;
  if (killedBy) return killed(scene, exit, killedBy);
  const request = scene.signals.findLast(
    ({ process, value, timeMs }) =>
      process?.id === exit.process?.id &&
      [SignalEffect.HANDLED, SignalEffect.BLOCKED].includes(value.effect) &&
      isJustBefore(timeMs, exit, GRACE_MS),
  );
  if (request?.value.sender && !signal) return killed(scene, exit, request.value.sender, request);
  if (signal && /^SIG(KILL|TERM)$/.test(signalName(signal))) {
    const summary = `Killed with ${signalName(signal)}, by itself or by a sender that was not seen`;
    return { ...failed(scene, exit), rule: 'killed', summary };
  }
  return hasFailed(exit) ? failed(scene, exit) : undefined;
}

/** A subprocess may exit as it likes, and its own workload may kill it. */
function subprocessEnding(scene: Scene, exit: Exit): Ending | undefined {
  const { killedBy, signal = 0 } = exit.value;
  if (killedBy && isStranger(killedBy, scene.run)) return killed(scene, exit, killedBy);
  return !killedBy && isFault(signal) ? failed(scene, exit) : undefined;
}

function lesser(ending: Ending): Ending {
  const predicate = ending.summary.replace(/^./, (letter) => letter.toLowerCase());
  const summary = `One of its processes ${ending.rule === 'killed' ? 'was ' : ''}${predicate}`;
  return {
    ...ending,
    summary,
    severity: ending.severity === 'critical' ? 'warning' : ending.severity,
    cause: `lesser ${ending.cause}`,
  };
}

/** The kills, crashes and failed exits of a run. `ooms` are its OOM kills, which explain an exit that follows them. */
export function exitEndings(run: Run, ooms: readonly Ending[]): Ending[] {
  const scene: Scene = {
    run,
    exits: ownExits(run),
    signals: eventsOf(run.events, 'signal'),
    failures: failuresIn(run.events),
    failedVisits: eventsOf(run.events, 'exit').filter((exit) => isVisitor(exit, run) && hasFailed(exit)),
  };
  const main = mainExit(run);
  const moved = new Set(eventsOf(run.events, 'cgroupAttach').map(({ process }) => process?.id));
  const asked = scene.signals.find(
    ({ process, timeMs }) => main && process?.id === main.process?.id && isJustBefore(timeMs, main, GRACE_MS),
  );
  // What dies once the main process is on its way out is only being cleared away.
  const clearedMs = (asked ?? main)?.timeMs ?? Number.POSITIVE_INFINITY;
  // systemd can start a process in its cgroup with no move, and can keep the cgroup through a restart.
  const isService = ({ process, value }: Exit): boolean =>
    run.identity.role === 'unit' && process?.ppid === 1 && !value.killedBy;
  const isLeader = (exit: Exit): boolean => moved.has(exit.process?.id) || isService(exit);
  const endings = scene.exits
    .filter((exit) => exit.event !== main?.event && exit.timeMs < clearedMs)
    .filter((exit) => (isLeader(exit) ? hasFailed(exit) : exit.value.signal))
    .slice(-MOST_DEATHS)
    .flatMap((exit) => {
      const ending = isLeader(exit) ? leaderEnding(scene, exit) : subprocessEnding(scene, exit);
      return ending ? [{ exit, ending }] : [];
    });
  const own = main && leaderEnding(scene, main);
  if (!main || !own) return endings.map(({ ending }) => lesser(ending));

  // A shell or an init that only passes a death on is not the cause.
  const isPassedOn = own.rule === 'exited' || !isStranger(main.value.killedBy, run);
  const follows = (timeMs: number): boolean => isPassedOn && isJustBefore(timeMs, main, CONSEQUENCE_MS);
  if (hasFailed(main) && ooms.some(({ timeMs }) => follows(timeMs))) return endings.map(({ ending }) => lesser(ending));
  const cause =
    own.rule === 'exited' ? endings.findLast(({ exit }) => exit.value.signal && follows(exit.timeMs)) : undefined;
  const then = `then ${processName(main.process)} exited with code ${main.value.code}`;
  const rest = endings
    .filter((other) => other !== cause)
    .map(({ ending }) => (ending.cause === own.cause ? ending : lesser(ending)));
  return [...rest, cause ? { ...cause.ending, evidence: [...cause.ending.evidence, then] } : own];
}
