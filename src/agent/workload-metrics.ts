import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Log } from '../common/log.js';
import { rawOf } from '../common/text.js';
import { descriptorFamilies } from '../metrics/descriptors.js';
import type { Collector } from '../metrics/family.js';
import { type HugePageSources, hugePageFamilies } from '../metrics/huge-pages.js';
import { Lineages } from '../metrics/lineages.js';
import { machineFamilies } from '../metrics/machine.js';
import { resourceCollector } from '../metrics/resources.js';
import { stateFamilies } from '../metrics/states.js';
import { storageFamilies } from '../metrics/storage.js';
import { NO_NAMES } from '../workloads/cgroups/cgroup.js';
import { FileSystems } from '../workloads/machine/file-systems.js';
import { Hardware } from '../workloads/machine/hardware.js';
import { DescriptorCounter } from '../workloads/resources/descriptors.js';
import { hasResourceSeries } from '../workloads/resources/reader.js';
import { DiskUsage } from '../workloads/runtimes/disk-usage.js';
import { ExitCodes } from '../workloads/runtimes/exit-codes.js';
import type { RunConfig } from './config.js';
import { compilingBriefly } from './engine.js';
import type { Observer } from './observer.js';

export const WORKLOAD_GROUPS = ['containers', 'resources'];

function findHugetlb({ config, tracker }: Observer): HugePageSources['hugetlb'] {
  const { v2 } = tracker.hierarchies;
  const v1 = join(config.cgroupRoot, 'hugetlb');
  return existsSync(join(v1, 'tasks'))
    ? { folder: rawOf(v1), version: 'v1' }
    : v2 && { folder: v2.folder, version: 'v2' };
}

/** The part of the group `resources` that does not come from the ledger. */
function surroundings(observer: Observer, config: RunConfig, log: Log): Collector {
  const { labels, namer, table, proc, files } = observer;
  const hardware = new Hardware(files, proc);
  const hugetlb = findHugetlb(observer);
  const fileSystems = new FileSystems(proc);
  const diskUsage = new DiskUsage(namer, fileSystems, config.diskUsageInterval, log);
  const exitCodes = new ExitCodes(namer, table);
  observer.exitCodes = exitCodes;
  const descriptors = config.processMetrics && new DescriptorCounter(observer.cgroupFiles, proc, log);
  return {
    group: 'resources',
    isOnlyScraped: true,
    async read() {
      const rows = [...table.rows.values()].filter(hasResourceSeries);
      const cgroups = rows.flatMap(({ live }) => live ?? []);
      return {
        families: [
          ...machineFamilies(hardware, proc),
          ...stateFamilies(rows, namer, exitCodes, labels),
          ...(await storageFamilies(cgroups, { labels, proc, fileSystems, diskUsage })),
          ...(await hugePageFamilies(cgroups, hardware.hugePageSizes(), { labels, files, hugetlb })),
          ...(descriptors ? await descriptorFamilies(cgroups, descriptors, labels) : []),
        ],
      };
    },
  };
}

/** The collectors of those groups. Call it before the first event is read. */
export function workloadCollectors(observer: Observer, config: RunConfig, log: Log): Collector[] {
  const { labels, devices, ioTotals, namer, table, resources: reader } = observer;
  const counters = observer.produces('RECORD_OOM_KILL') ? observer.probes?.feed?.counters : undefined;
  const oomKills = counters && (() => counters.countOf('RECORD_OOM_KILL'));
  const errors = (): number => observer.tracker.failures + observer.files.errors;
  labels.isWithheld = (row) => namer.withholds(row, config.nameWait);
  const resources = resourceCollector({ reader, labels, devices, ioTotals, oomKills, errors });
  return [
    { ...resources, read: () => compilingBriefly(resources.read) },
    surroundings(observer, config, log),
    new Lineages({
      rows: table.rows.values(),
      // Listed after the resources, it shares their reading when a scrape has both.
      read: () => reader.readBasics(),
      oomKills,
      killsAreKept: config.pinDir !== undefined,
      finalOf: (row) =>
        row.cgroups.every((cgroup) => observer.ledger.hasFinal(cgroup)) ? observer.ledger.forRow(row) : undefined,
      awaitsNames: (row) => row.names === NO_NAMES && namer.expects(row),
      mostSeries: config.maxCgroups,
    }),
  ];
}
