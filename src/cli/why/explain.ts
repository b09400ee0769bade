// Gathers what one agent knows of one workload, and has the rules judge it.
import { setTimeout } from 'node:timers/promises';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import { CgroupRole } from '../../api/generated/cgwatch/v1/cgroups_pb.js';
import { allFindings } from '../../findings/all-rules.js';
import type { Surroundings } from '../../findings/ending.js';
import type { Finding } from '../../findings/finding.js';
import { eventsOf, isSandbox, ownExits, type Run, runsOf } from '../../findings/runs.js';
import { type Entity, isLive, lastSeenMs, outermost, pathsOf } from './catalogue.js';
import { historyOf } from './history.js';
import { Readings } from './readings.js';
import { addListing, clockOf, type Match } from './search.js';
import { type Moment, timelineOf } from './timeline.js';
import { missingEvents, missingFigures, missingProbes, type Unseen } from './unseen.js';

export interface Report {
  node: string;
  workload: {
    kind: Entity['kind'];
    name: string;
    /** "stopped" still has a cgroup, but no process in it. */
    state: 'running' | 'stopped' | 'gone';
    cgroupPaths: string[];
  };
  sinceMs: number;
  nowMs: number;
  /** Over the interval. Absent for a workload that is not running. */
  usage: Use | undefined;
  findings: Finding[];
  timeline: Moment[];
  unseen: Unseen[];
}

export interface Use {
  seconds: number;
  cpus: number | undefined;
  cpuLimit: number | undefined;
  workingSetBytes: number | undefined;
  memoryLimitBytes: number | undefined;
}

/** A new container's events wait about this long for its names. */
const SETTLING_MS = 1000;

function useOf(readings: Readings, paths: string[]): Use | undefined {
  const all = paths.flatMap((path) => readings.lately(readings.rowAt(path))?.figures ?? []);
  const sum = (key: 'cpuSeconds' | 'cpuLimit' | 'workingSetBytes' | 'memoryLimitBytes'): number | undefined =>
    all.every((figures) => figures[key] !== undefined)
      ? all.reduce((total, figures) => total + (figures[key] ?? 0), 0)
      : undefined;
  if (all.length === 0) return undefined;
  const [{ seconds }, cpuSeconds] = [readings, sum('cpuSeconds')];
  const memory = { workingSetBytes: sum('workingSetBytes'), memoryLimitBytes: sum('memoryLimitBytes') };
  return { seconds, cpus: cpuSeconds && cpuSeconds / seconds, cpuLimit: sum('cpuLimit'), ...memory };
}

/** When it was made, if events show that. A container or a unit may have had earlier runs, so they never do. */
function birthOf({ kind }: Entity, paths: string[], runs: Run[]): number {
  const firsts = paths.map((path) => runs.find((run) => run.path === path));
  const births = firsts.map((run) => eventsOf(run?.events ?? [], 'cgroupCreate')[0]?.timeMs ?? 0);
  return kind === 'pod' || kind === 'cgroup' ? births.reduce((a, b) => Math.min(a, b)) : 0;
}

/** `isBounded` leaves out the totals of counters that began before the window. */
export async function explain({ source, entity }: Match, intervalMs: number, isBounded: boolean): Promise<Report> {
  const { client, catalogue, sinceMs } = source;
  const list = () => client.listCgroups({ includeUsage: true, includeRemoved: true });
  const before = await list();
  const goneMs = clockOf(source.status) - lastSeenMs(entity);
  await setTimeout(isLive(entity) ? intervalMs : Math.max(0, Math.min(SETTLING_MS, SETTLING_MS - goneMs)));
  const listing = isLive(entity) ? await list() : before;
  const status = await client.getStatus();
  const nowMs = clockOf(status);

  const paths = outermost(pathsOf(entity));
  addListing(catalogue, listing, nowMs);
  const history = await historyOf(client, status, paths, [sinceMs, nowMs]);
  const readings = new Readings(before, listing, new Set(paths));
  const around: Surroundings = {
    nowMs,
    // A count that could not be read is no sign of an end.
    isRunning: (path) => readings.usageAt(path) !== undefined && readings.usageAt(path)?.processes !== 0,
    memoryLimitOf: (path) => readings.usageAt(path)?.memoryLimitBytes,
    nameOf: (path) => catalogue.nameOf(path),
    others: readings.others,
  };
  const runs = runsOf(history.events, around.isRunning);
  const firstRuns = new Map(runs.toReversed().map((run) => [run.path, run]));
  const successors = new Set(runs.filter((run) => firstRuns.get(run.path) !== run).map(({ path }) => path));
  const totals = readings.totals({
    nowMs,
    probesMs: status.startTime && !status.runResumed ? timestampMs(status.startTime) : 0,
    earliestMs: isBounded ? sinceMs : 0,
    isSuccessor: (path) => successors.has(path),
  });

  const live = readings.own.filter(({ removedSecondsAgo }) => removedSecondsAgo === undefined);
  const isRunning = live.some(({ role, usage }) => role !== CgroupRole.SANDBOX && usage?.processes !== 0);
  const state = isRunning ? 'running' : live.length > 0 ? 'stopped' : 'gone';
  const hasEnding = runs.some((run) => !isSandbox(run) && ownExits(run).length > 0);
  const unseen: Unseen[] = [
    ...missingProbes(status),
    ...missingEvents(status, history, sinceMs, birthOf(entity, paths, runs)),
    ...missingFigures(
      live.flatMap(({ usage }) => usage ?? []),
      readings.own.length > 0,
    ),
  ];
  if (!isRunning && !hasEnding)
    unseen.push({ reason: 'no-ending', text: 'how it ended, if it ran: the window has no exit of it' });
  return {
    node: status.node,
    workload: { kind: entity.kind, name: entity.name, state, cgroupPaths: paths },
    sinceMs,
    nowMs,
    usage: isRunning ? useOf(readings, paths) : undefined,
    findings: allFindings({ runs, around, present: readings.present(), totals }),
    timeline: timelineOf(runs, around.nameOf),
    unseen,
  };
}
