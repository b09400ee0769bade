import type { Collector } from '../metrics/family.js';
import { Lineages } from '../metrics/lineages.js';
import { resourceCollector } from '../metrics/resources.js';
import { NO_NAMES } from '../workloads/cgroup.js';
import type { RunConfig } from './config.js';
import type { Node } from './node.js';

export const WORKLOAD_GROUPS = ['resources', 'containers'];

/** The collectors of those groups. Call it before the first event is read. */
export function workloadCollectors(node: Node, config: RunConfig): Collector[] {
  const { labels, devices, ioTotals, namer, table, resources: reader } = node;
  const counters = node.produces('RECORD_OOM_KILL') ? node.probes?.feed?.counters : undefined;
  const oomKills = counters && (() => counters.countOf('RECORD_OOM_KILL'));
  labels.isWithheld = (row) => namer.withholds(row, config.nameWait);
  return [
    resourceCollector({ reader, labels, devices, ioTotals, oomKills }),
    new Lineages({
      rows: table.rows.values(),
      read: () => reader.read(),
      oomKills,
      killsAreKept: config.pinDir !== undefined,
      awaitsNames: (row) => row.names === NO_NAMES && namer.expects(row),
      mostSeries: config.maxCgroups,
    }),
  ];
}
