import { release } from 'node:os';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type GetStatusResponse, GetStatusResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { packageVersion } from '../common/package.js';
import { PROBES } from '../probes/all.js';
import type { PartState } from '../probes/attach.js';
import type { Node } from './node.js';

/** What the node can see. */
export function nodeStatus(node: Node, ...warnings: (string | undefined)[]): GetStatusResponse {
  const probes = PROBES.map((probe) => {
    const state = node.probeStates.find((candidate) => candidate.probe === probe);
    const parts: PartState[] = state?.parts ?? probe.parts.map((part) => ({ part, variant: undefined, rejected: [] }));
    return {
      name: probe.name,
      enabled: state !== undefined,
      parts: parts.map(({ part, variant, rejected }) => ({
        name: part.name,
        kinds: [...new Set(part.events.map(({ kind }) => kind))],
        variant: variant?.name,
        caveat: variant && (variant.caveat ?? node.probes?.caveatOf(probe)),
        rejected,
      })),
    };
  });
  return create(GetStatusResponseSchema, {
    version: packageVersion(),
    node: node.name,
    kernel: release(),
    startTime: timestampFromMs(Math.round(performance.timeOrigin)),
    cgroupLayout: node.tracker.hierarchies.layout,
    scope: node.config.scope,
    cgroupSource: node.tracker.iterator ? 'iterator' : 'directories',
    cgroups: node.table.liveCount,
    probes,
    warnings: [node.proc.shortfall, node.namer.shortfall, ...warnings].filter((warning) => warning !== undefined),
    runtimes: node.namer.present.map(({ socket, state, name, error }) => ({
      socket,
      up: state !== 'down',
      name,
      error,
    })),
  });
}

/** One line for each part of an enabled probe that has no variant. */
export function probeFailures(node: Node): { probe: string; part: string; reason: string }[] {
  return node.probeStates.flatMap(({ probe, parts }) =>
    parts
      .filter(({ variant }) => !variant)
      .map(({ part, rejected }) => ({
        probe: probe.name,
        part: part.name,
        reason: [...new Set(rejected.map(({ reason, advice }) => `${reason}; ${advice}`))].join('. '),
      })),
  );
}
