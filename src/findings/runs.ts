// Sorts a workload's events into runs, and tells the exit that ended each from those of its subprocesses.
import type { Workload } from '../api/generated/cgwatch/v1/cgroups_pb.js';
import type { Event, Process } from '../api/generated/cgwatch/v1/events_pb.js';
import { parentPath } from '../common/cgroup-path.js';
import { identifyPath, type PathIdentity } from '../workloads/cgroups/path-rules.js';

type Payload = Event['payload'];
export type Kind = NonNullable<Payload['case']>;

/** An event of one kind. */
export interface Seen<Of extends Kind> {
  timeMs: number;
  process: Process | undefined;
  value: Extract<Payload, { case: Of }>['value'];
  event: Event;
}

/** One life of a container, or of any other cgroup. A restart begins another. */
export interface Run {
  path: string;
  identity: PathIdentity;
  workload: Workload;
  /** In order of time. */
  events: Event[];
  /** Whether it has no process left. */
  isOver: boolean;
}

/** How long systemd gives what is left of a service, and a little more. */
const STOP_MS = 100_000;

export function timeOf({ time }: Event): number {
  return time ? 1000 * Number(time.seconds) + time.nanos / 1e6 : 0;
}

export function eventsOf<Of extends Kind>(events: readonly Event[], kind: Of): Seen<Of>[] {
  return events
    .filter(({ payload }) => payload.case === kind)
    .map((event) => ({ timeMs: timeOf(event), process: event.process, value: event.payload.value, event }) as Seen<Of>);
}

/** The container's own cgroup for one inside it, else the cgroup itself. */
export function topPathOf(path: string): string {
  return identifyPath(path).role === 'inside-container' ? topPathOf(parentPath(path)) : path;
}

/** `events` are in order of time. `isRunning` says whether the cgroup at a path has processes now. */
export function runsOf(events: readonly Event[], isRunning: (path: string) => boolean): Run[] {
  const runs: Run[] = [];
  const latest = new Map<string, { run: Run; id: bigint | undefined }>();
  const tops = new Map<string, string>();
  for (const event of events) {
    const { workload, payload } = event;
    if (!workload) continue;
    const path = tops.get(workload.cgroupPath) ?? topPathOf(workload.cgroupPath);
    tops.set(workload.cgroupPath, path);
    const id = path === workload.cgroupPath ? workload.cgroupId : undefined;
    let known = latest.get(path);
    // A query can time out after its run has been replaced.
    if (!known || (id !== undefined && (known.id ?? id) !== id && payload.case !== 'dnsQuery')) {
      if (known) known.run.isOver = true;
      known = { run: { path, identity: identifyPath(path), workload, events: [], isOver: !isRunning(path) }, id };
      latest.set(path, known);
      runs.push(known.run);
    }
    known.id ??= id;
    known.run.events.push(event);
    if (workload.container || workload.pod) known.run.workload = workload;
    if (payload.case === 'cgroupRemove' && id !== undefined) known.run.isOver = true;
  }
  return runs;
}

export const startOf = ({ timeMs, value }: Seen<'exit'>): number => timeMs - 1000 * value.durationSeconds;
export const hasFailed = ({ value }: Seen<'exit'>): boolean => Boolean(value.code || value.signal);

/** As by `kubectl exec` or an exec probe. Elsewhere the mark only says who started it, and it is the run's own. */
export const isVisitor = ({ process }: Seen<'exit'>, { identity }: Run): boolean =>
  identity.role === 'container' && (process?.marks.includes('entered') ?? false);

export const isRuntime = (comm: string): boolean =>
  /^(runc|crun|runsc|youki|conmon|containerd|dockerd|crio|podman)/.test(comm);

/** runc's stages come and go before the container's first process has started its program. */
const isScaffold = ({ process }: Seen<'exit'>): boolean => /^runc:\[[01]:/.test(process?.comm ?? '');

export function ownExits(run: Run): Seen<'exit'>[] {
  return eventsOf(run.events, 'exit').filter((exit) => !isVisitor(exit, run) && !isScaffold(exit));
}

/** The runtime kills a pod's sandbox however well the pod has done. */
export function isSandbox({ identity, workload, events }: Run): boolean {
  if (identity.role !== 'container' || identity.podUid === '' || workload.container !== '') return false;
  return workload.pod !== '' || events.some(({ process }) => process?.comm === 'pause');
}

const byAge = (exits: Seen<'exit'>[]): Seen<'exit'>[] => exits.toSorted((a, b) => startOf(a) - startOf(b));

/** The oldest process, unless that only started a daemon: it ended well, unasked, and nobody cleared the rest away. */
function pastLaunchers(exits: Seen<'exit'>[], run: Run): Seen<'exit'> | undefined {
  const signalled = new Set(eventsOf(run.events, 'signal').map(({ process }) => process?.id));
  let main: Seen<'exit'> | undefined;
  for (const exit of byAge(exits)) {
    if (main && exit.timeMs <= main.timeMs) continue;
    const sender = exit.value.killedBy?.process?.comm ?? '';
    if (main && (sender === 'systemd' || isRuntime(sender)) && exit.timeMs - main.timeMs < STOP_MS) break;
    main = exit;
    if (hasFailed(exit) || signalled.has(exit.process?.id)) break;
  }
  return main;
}

/**
 * The exit of a finished run's main process: the first of a container's PID namespace, else the oldest of those that
 * lived beside the last.
 */
export function mainExit(run: Run): Seen<'exit'> | undefined {
  const exits = run.isOver ? ownExits(run) : [];
  const last = exits.at(-1);
  if (!last) return undefined;
  const final = exits.filter(({ timeMs }) => timeMs >= startOf(last));
  const first = run.identity.role === 'container' ? final.filter(({ process }) => process?.namespacePid === 1) : [];
  // After a service's main process, systemd may run another, which lives beside nothing.
  const services =
    run.identity.role === 'unit'
      ? exits.filter(({ process, timeMs }) => process?.ppid === 1 && timeMs > last.timeMs - STOP_MS)
      : [];
  const service = services.toSorted((a, b) => b.value.durationSeconds - a.value.durationSeconds)[0];
  return byAge(first)[0] ?? (service && hasFailed(service) ? service : pastLaunchers(final, run));
}
