import { printable } from '../../common/text.js';
import type { Figures } from '../../findings/figures.js';
import type { Finding } from '../../findings/finding.js';
import { figuresBetween } from '../../findings/gains.js';
import type { Neighbour, RowUsage, SnapshotRow } from '../snapshot.js';
import { type Point, ratesBetween } from './measures.js';
import { Trace } from './trace.js';

/** Findings rest on this long, and up to one spacing more. */
const WINDOW_SECONDS = 60;
const MARK_SPACING_SECONDS = 15;

/** A reading, with what each neighbour had been blamed for by then. */
interface Mark {
  time: number;
  usage: RowUsage;
  blamed: Map<string, Neighbour>;
}

export type LimitKey = 'cpuLimit' | 'memoryLimitBytes';

export interface Limit {
  value: number;
  owner: Workload;
}

/** One row of /metrics, as the page has seen it so far. */
export class Workload {
  readonly trace = new Trace();
  /** "gone": the agent no longer tells of it. */
  state: 'running' | 'ended' | 'gone' = 'running';
  parent: Workload | undefined;
  /** Whether the table lists it without being asked for all cgroups. */
  isNotable = false;
  /** Its figures are those of the workloads below it, which have the findings. */
  isFrame = false;
  /** The last interval. */
  latest: Point = {};
  /** The last minute, or for one that has ended its last. Undefined until there are two readings. */
  figures: Figures | undefined;
  neighbours: Neighbour[] = [];
  findings: Finding[] = [];
  seenAt = 0;
  /** Oldest first. The last is the latest reading. */
  private marks: Mark[] = [];

  constructor(public row: SnapshotRow) {}

  /** Safe to show: no name can turn the text around it. */
  get name(): string {
    return printable(this.row.name);
  }

  /** Nearest first. */
  get ancestors(): Workload[] {
    return this.parent ? [this.parent, ...this.parent.ancestors] : [];
  }

  /** The tightest limit that binds it, which may be that of a cgroup above it. */
  limit(key: LimitKey): Limit | undefined {
    // The root's is no limit, but the size of the machine.
    const [value, above] = [this.row.usage[key], this.parent?.row.id === '/' ? undefined : this.parent?.limit(key)];
    return value !== undefined && !(above && above.value < value) ? { value, owner: this } : above;
  }

  /** Says that every counter was 0 at that time. */
  beginAt(time: number): void {
    const zeros = Object.entries(this.row.usage).flatMap(([key, value]) =>
      typeof value === 'number' ? [[key, 0]] : [],
    );
    this.marks = [{ time, usage: Object.fromEntries(zeros), blamed: new Map() }];
  }

  /** Says that the next reading cannot be compared with the last. Plots get a break. */
  interrupt(): void {
    if (this.marks.length === 0) return;
    this.marks = [];
    this.trace.add(this.seenAt + 0.001, {});
    if (this.state !== 'ended') [this.latest, this.figures, this.neighbours, this.findings] = [{}, undefined, [], []];
  }

  /** Takes in `row`, once all rows and parents are up to date. */
  advance(time: number): void {
    const { usage, hasEnded } = this.row;
    if (hasEnded && this.state === 'ended') {
      // Its path may come back, and its counters then go on.
      [this.marks, this.seenAt] = [[{ time, usage, blamed: new Map() }], time];
      return;
    }
    if (this.state === 'ended') this.trace.add(this.seenAt + 0.002, {});
    if ((usage.cpuSeconds ?? 0) < (this.marks.at(-1)?.usage.cpuSeconds ?? 0)) this.interrupt();
    const last = this.marks.at(-1);
    const point: Point = last ? ratesBetween(last.usage, usage, time - last.time) : {};
    point.memory = usage.workingSetBytes;
    point.memoryLimit = hasEnded ? undefined : this.limit('memoryLimitBytes')?.value;
    point.cpuLimit = hasEnded ? undefined : this.limit('cpuLimit')?.value;
    this.trace.add(time, point);
    [this.state, this.latest, this.seenAt] = hasEnded ? ['ended', {}, time] : ['running', point, time];
    this.mark({ time, usage, blamed: blameAfter(last, usage) });
  }

  private mark(now: Mark): void {
    const { marks } = this;
    const [older, last] = [marks.at(-2), marks.at(-1)];
    if (older && last && last.time - older.time < MARK_SPACING_SECONDS) marks.pop();
    marks.push(now);
    while (marks.length > 2 && now.time - (marks[1]?.time ?? 0) >= WINDOW_SECONDS) marks.shift();
    const [first = now] = marks;
    if (first === now) return;
    this.neighbours = Array.from(now.blamed.values(), (neighbour) => ({
      ...neighbour,
      waitSeconds: neighbour.waitSeconds - (first.blamed.get(neighbour.id)?.waitSeconds ?? 0),
    }))
      .filter(({ waitSeconds }) => waitSeconds > 0)
      .sort((a, b) => b.waitSeconds - a.waitSeconds);
    const blameless = [...now.blamed.keys()].filter((id) => !this.neighbours.some((neighbour) => neighbour.id === id));
    for (const id of blameless) for (const { blamed } of marks) blamed.delete(id);
    this.figures = { ...figuresBetween(first.usage, now.usage, now.time - first.time), neighbours: this.neighbours };
  }
}

/** The agent lists only the worst few neighbours, so blame is added up for as long as each stays on that list. */
function blameAfter(last: Mark | undefined, { neighbours = [] }: RowUsage): Mark['blamed'] {
  if (last && neighbours.length === 0) return last.blamed;
  const blamed = new Map(last?.blamed);
  for (const { id, name, waitSeconds } of neighbours) {
    const before = last?.usage.neighbours?.find((neighbour) => neighbour.id === id)?.waitSeconds ?? waitSeconds;
    blamed.set(id, { id, name, waitSeconds: (blamed.get(id)?.waitSeconds ?? 0) + Math.max(0, waitSeconds - before) });
  }
  return blamed;
}
