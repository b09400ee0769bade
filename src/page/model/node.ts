import { parentPath } from '../../common/cgroup-path.js';
import { type Candidate, notableRows } from '../../common/notable-rows.js';
import type { Measured } from '../../findings/figures.js';
import type { Rule } from '../../findings/finding.js';
import { metricFindings } from '../../findings/metric-rules.js';
import type { Snapshot, SnapshotRow } from '../snapshot.js';
import { Health } from './health.js';
import { Workload } from './workload.js';

/** Readings further apart than both of these are not compared: the tab was hidden, or the agent out of reach. */
const GAP_SECONDS = 15;
const GAP_INTERVALS = 3;
/** A restarted agent holds rows back until they have names. Their history waits this long. */
const ABSENCE_SECONDS = 30;

const KINDS: Record<SnapshotRow['role'], Candidate['kind']> = {
  container: 'container',
  unit: 'unit',
  sandbox: 'hidden',
  pod: 'other',
  other: 'other',
};
/** These count for one row alone, which may be a pod's or its sandbox's. No container would show them. */
const LOCAL_RULES: Rule[] = ['oom', 'dns', 'packet-drops', 'retransmits'];

const measured = ({ row, figures }: Workload): Measured[] => (figures ? [{ name: row.name, figures }] : []);

/** What the page knows of the node. */
export class NodeModel {
  readonly health = new Health();
  /** By path. */
  readonly workloads = new Map<string, Workload>();
  /** The latest. */
  snapshot: Snapshot | undefined;
  /** Its time, on the browser's clock. */
  time = 0;
  /** The agent's scope. */
  root: Workload | undefined;

  /** `now` is the browser's time in seconds. */
  take(snapshot: Snapshot, now: number): void {
    const [last, lastTime] = [this.snapshot, this.time];
    const elapsed =
      last?.startSeconds === snapshot.startSeconds ? snapshot.uptimeSeconds - last.uptimeSeconds : undefined;
    if (elapsed !== undefined && elapsed <= 0) return;
    const follows =
      elapsed !== undefined && elapsed <= Math.max(GAP_SECONDS, (GAP_INTERVALS * snapshot.intervalMs) / 1000);
    // Rates need the agent's own measure of the interval, and plots a time that never goes back.
    this.time = follows ? lastTime + elapsed : Math.max(now, lastTime + 0.01);
    this.snapshot = snapshot;
    this.health.take(snapshot, elapsed === undefined, this.time);
    if (!follows) for (const workload of this.workloads.values()) workload.interrupt();

    const present = snapshot.rows.map((row) => {
      const known = this.workloads.get(row.id);
      const workload = Object.assign(known ?? new Workload(row), { row });
      this.workloads.set(row.id, workload);
      // One that is old but was not listed before has not used all that in this interval.
      const { startTimeSeconds = row.hasEnded ? snapshot.timeSeconds : 0 } = row.usage;
      if (follows && !known && startTimeSeconds >= Math.floor(last?.timeSeconds ?? 0)) workload.beginAt(lastTime);
      return workload;
    });
    for (const workload of present) workload.parent = this.above(workload.row.id);
    const changed = present.filter(({ state, row }) => state !== 'ended' || !row.hasEnded);
    for (const workload of present) workload.advance(this.time);
    this.forgetAbsent();
    this.root = present.find(({ parent }) => !parent);
    this.judge(present, changed);
  }

  /** All that the agent tells of. */
  list(): Workload[] {
    return [...this.workloads.values()].filter(({ state }) => state !== 'gone');
  }

  /** The one of that name that is running, or else ended last. A pod's sandbox has its pod's name. */
  named(name: string): Workload | undefined {
    const rank = ({ state, row }: Workload): number => 2 * Number(state === 'running') + Number(row.role !== 'sandbox');
    return this.list()
      .filter(({ row }) => row.name === name)
      .sort((a, b) => rank(a) - rank(b))
      .at(-1);
  }

  private above(path: string): Workload | undefined {
    const parent = parentPath(path);
    return parent === path ? undefined : (this.workloads.get(parent) ?? this.above(parent));
  }

  private forgetAbsent(): void {
    for (const [id, workload] of this.workloads) {
      if (workload.seenAt === this.time) continue;
      workload.interrupt();
      workload.state = 'gone';
      if (this.time - workload.seenAt > ABSENCE_SECONDS) this.workloads.delete(id);
    }
  }

  private judge(present: Workload[], changed: Workload[]): void {
    const running = present.filter(({ state }) => state === 'running');
    const notable = new Set(
      notableRows(running, ({ row, parent }) => ({
        key: row.id,
        parentKey: parent?.row.id,
        kind: KINDS[row.role],
        hasProcesses: (row.usage.processes ?? 0) > 0,
      })),
    );
    const others = [...notable].flatMap(measured);
    const withChildren = new Set(present.map(({ parent }) => parent));
    for (const workload of changed) {
      const { row, state, figures } = workload;
      const isListed = notable.has(workload) || row.role === 'container' || (state === 'ended' && workload.isNotable);
      const isFrame = !isListed && (withChildren.has(workload) || row.role === 'pod' || row.role === 'sandbox');
      const parents = workload.ancestors.flatMap(measured);
      const findings = figures ? metricFindings({ name: row.name, figures, parents, others }) : [];
      workload.findings = findings.filter(({ rule }) => !isFrame || LOCAL_RULES.includes(rule));
      [workload.isFrame, workload.isNotable] = [isFrame, isListed || workload.findings.length > 0];
    }
  }
}
