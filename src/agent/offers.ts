// What a started agent gives its two servers.
import type { Log } from '../common/log.js';
import { CUSTOM_GROUP } from '../custom/flags.js';
import type { CustomProbes } from '../custom/probe-set.js';
import type { Exports } from '../export/exports.js';
import type { ServiceSources } from '../grpc/service.js';
import type { Journal } from '../journal/journal.js';
import { Registry } from '../metrics/registry.js';
import { PROBES } from '../probes/all.js';
import type { RunConfig } from './config.js';
import { type AgentParts, ownMetrics } from './own-metrics.js';
import { nodeStatus } from './status.js';
import { WORKLOAD_GROUPS, workloadCollectors } from './workload-metrics.js';

/** With the parts that only some flags bring. */
export interface AllParts extends AgentParts {
  journal: Journal | undefined;
  exporters: Exports | undefined;
  custom: CustomProbes | undefined;
}

export function createRegistry(parts: AllParts, config: RunConfig, log: Log): Registry {
  const { observer, pipeline, journal, exporters, custom } = parts;
  const collectors = [
    ...workloadCollectors(observer, config, log),
    ...(observer.probes?.collectors ?? []),
    ownMetrics(parts),
    ...[observer.hasher, journal, exporters, custom].flatMap((part) => part?.metrics ?? []),
  ];
  return new Registry(
    collectors,
    [...WORKLOAD_GROUPS, ...PROBES.map(({ name }) => name), CUSTOM_GROUP, 'agent'],
    () => pipeline.settle(),
    () => observer.namer.newAnswers(),
  );
}

export function serviceSources(parts: AllParts, registry: Registry, config: RunConfig, log: Log): ServiceSources {
  const { observer, pipeline, grpc, journal, exporters, custom } = parts;
  const { stream } = pipeline;
  const { table, proc, clock } = observer;
  const status: ServiceSources['status'] = () => {
    pipeline.settle();
    const eventsLost = Object.fromEntries(stream.lost.entries().map(([reason, count]) => [reason, BigInt(count)]));
    return {
      ...nodeStatus(observer, pipeline.pinning?.shortfall, custom?.shortfall),
      customProbes: custom?.status ?? [],
      eventsLost,
      clients: grpc.clients,
      journal: journal?.status(),
      exporters: exporters?.status() ?? [],
    };
  };
  return {
    table,
    proc,
    clock,
    registry,
    stream,
    status,
    log,
    files: observer.cgroupFiles,
    node: observer.name,
    maxClients: config.maxClients,
    delay: {
      longestMs: Math.max(config.nameWait, observer.hasher?.waitMs ?? 0),
      hasBacklog: () => pipeline.backlog + pipeline.hold.size > 0,
    },
  };
}
