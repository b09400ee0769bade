import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { CgroupTracker } from '../workloads/cgroups/tracker.js';
import type { CustomMetric } from './metric.js';

const AFTER_REMOVAL_MS = 1000;
/** For entries of cgroups that the table never had, while nobody scrapes. */
const EVERY_MS = 60_000;
/** The next sweep waits this many times as long as the last took. */
const REST_FACTOR = 50;

/** Has the entries of removed cgroups freed soon, so that maps do not fill up between scrapes. Returns what stops it. */
export function sweepAfterRemovals(tracker: CgroupTracker, metrics: () => CustomMetric[]): () => void {
  const { table } = tracker;
  let due: NodeJS.Timeout | undefined;
  let restMs = 0;
  const sweep = async (): Promise<void> => {
    const start = performance.now();
    if (!tracker.followsEvents) tracker.refresh();
    clearTimeout(due);
    due = undefined;
    // A scrape reports a map that cannot be read.
    for (const metric of metrics()) if (metric.parts.owners) await metric.sweep().catch(() => {});
    restMs = Math.min(EVERY_MS, REST_FACTOR * (performance.now() - start));
  };
  const onRemoval = (cgroup: Cgroup): void => {
    for (const { parts } of metrics()) parts.owners?.noteRemoval(cgroup);
    due ??= setTimeout(sweep, Math.max(AFTER_REMOVAL_MS, restMs));
  };
  const timer = setInterval(sweep, EVERY_MS);
  table.on('removed', onRemoval);
  return () => {
    table.off('removed', onRemoval);
    clearInterval(timer);
    clearTimeout(due);
  };
}
