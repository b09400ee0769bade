// Finds the one workload that a target means, on whichever node it is or was.
import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { GetStatusResponse, ListCgroupsResponse } from '../../api/generated/cgwatch/v1/agent_pb.js';
import type { AgentClient } from '../../client/client.js';
import { timeOf } from '../../findings/runs.js';
import { Catalogue, type Entity, isLive, lastSeenMs, pathsOf } from './catalogue.js';
import { readPast } from './history.js';
import { matchesOf, nearMatchesOf } from './target.js';

/** One agent, and what it has told so far. */
export interface Source {
  client: AgentClient;
  status: GetStatusResponse;
  /** Where the window begins, by its node's clock. */
  sinceMs: number;
  catalogue: Catalogue;
  /** Why workloads that are gone may be missing. */
  problem: string | undefined;
}

export interface Match {
  source: Source;
  entity: Entity;
}

/** A match as it is offered to the user. */
export interface Choice {
  /** A target that means it alone. */
  target: string;
  node: string;
  kind: Entity['kind'];
  name: string;
  isLive: boolean;
}

export const clockOf = ({ time }: GetStatusResponse): number => (time ? timestampMs(time) : Date.now());

export const reports = ({ probes }: GetStatusResponse, kind: string): boolean =>
  probes.some(({ parts }) => parts.some(({ variant, kinds }) => variant !== '' && kinds.includes(kind)));

export function addListing(catalogue: Catalogue, { cgroups }: ListCgroupsResponse, nowMs: number): void {
  for (const { workload, removedSecondsAgo: ago } of cgroups)
    if (workload) catalogue.add({ workload, isLive: ago === undefined, timeMs: nowMs - 1000 * (ago ?? 0) });
}

/** What is there now, and what has been since a time. */
export async function survey(client: AgentClient, status: GetStatusResponse, sinceMs: number): Promise<Source> {
  const catalogue = new Catalogue();
  addListing(catalogue, await client.listCgroups({ includeRemoved: true }), clockOf(status));
  const kinds = ['oomKill', ...(reports(status, 'cgroupRemove') ? ['cgroupCreate', 'cgroupRemove'] : ['exit'])];
  const problem = await readPast(client, status, sinceMs, { kinds }, (events) => {
    for (const event of events)
      if (event.workload) catalogue.add({ workload: event.workload, isLive: false, timeMs: timeOf(event) });
    return true;
  });
  return { client, status, sinceMs, catalogue, problem };
}

/** `cgwatch top` puts a node's name and a colon first when it shows several. */
function narrowed(target: string, sources: readonly Source[]): [string, readonly Source[]] {
  const named = sources.filter(({ status }) => target.toLowerCase().startsWith(`${status.node.toLowerCase()}:`));
  const rest = target.slice((named[0]?.status.node.length ?? 0) + 1);
  return named.length > 0 && rest !== '' && !rest.startsWith('//') ? [rest, named] : [target, sources];
}

export function find(typed: string, all: readonly Source[]): Match[] {
  const [target, sources] = narrowed(typed, all);
  const tiers: Match[][] = [];
  for (const source of sources) {
    for (const [rank, entities] of matchesOf(target, source.catalogue, source.status.cgroupLayout).entries())
      tiers[rank] = [...(tiers[rank] ?? []), ...entities.map((entity) => ({ source, entity }))];
  }
  return tiers.find((tier) => tier.length > 0) ?? [];
}

export function findNear(typed: string, all: readonly Source[]): Match[] {
  const [target, sources] = narrowed(typed, all);
  return sources
    .flatMap((source) => nearMatchesOf(target, source.catalogue).map((near) => ({ source, ...near })))
    .sort((a, b) => b.likeness - a.likeness);
}

/** A pod that has moved has one name on several nodes, and is meant where it is now, or was last. */
export function settle(matches: readonly Match[]): Match | undefined {
  const [first] = matches;
  if (matches.length <= 1) return first;
  const isSamePod = ({ entity }: Match): boolean =>
    entity.name === first?.entity.name && !!entity.members[0]?.workload.pod;
  const live = matches.filter(({ entity }) => isLive(entity));
  if (!matches.every(isSamePod) || live.length > 1) return undefined;
  return live[0] ?? matches.toSorted((a, b) => lastSeenMs(b.entity) - lastSeenMs(a.entity))[0];
}

export function choiceOf({ source, entity }: Match, sources: readonly Source[]): Choice {
  const { node } = source.status;
  const prefix = sources.length > 1 ? `${node}:` : '';
  const isClear = find(prefix + entity.name, sources).length === 1;
  const latest = entity.members.reduce((a, b) => (b.timeMs > a.timeMs ? b : a)).workload;
  const exact = entity.kind === 'pod' ? latest.podUid : latest.containerId.slice(0, 12);
  const target = prefix + (isClear ? entity.name : exact || pathsOf(entity)[0]);
  return { target, node, kind: entity.kind, name: entity.name, isLive: isLive(entity) };
}
