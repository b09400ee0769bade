import { release } from 'node:os';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { type GetStatusResponse, GetStatusResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { packageVersion } from '../common/package.js';
import { PROBES } from '../probes/all.js';
import type { PartState } from '../probing/attach.js';
import type { Observer } from './observer.js';

/** What the agent can see of its node. */
export function nodeStatus(observer: Observer, ...warnings: (string | undefined)[]): GetStatusResponse {
  const probes = PROBES.map((probe) => {
    const state = observer.probeStates.find((candidate) => candidate.probe === probe);
    const parts: PartState[] = state?.parts ?? probe.parts.map((part) => ({ part, variant: undefined, rejected: [] }));
    return {
      name: probe.name,
      enabled: state !== undefined,
      parts: parts.map(({ part, variant, rejected }) => ({
        name: part.name,
        kinds: [...new Set(part.events.map(({ kind }) => kind))],
        variant: variant?.name,
        caveat: variant && (variant.caveat ?? observer.probes?.caveatOf(probe)),
        rejected,
      })),
    };
  });
  return create(GetStatusResponseSchema, {
    version: packageVersion(),
    node: observer.name,
    kernel: release(),
    startTime: timestampFromMs(Math.round(performance.timeOrigin)),
    cgroupLayout: observer.tracker.hierarchies.layout,
    scope: observer.config.scope,
    cgroupSource: observer.tracker.iterator ? 'iterator' : 'directories',
    cgroups: observer.table.liveCount,
    probes,
    warnings: [observer.proc.shortfall, observer.namer.shortfall, ...warnings].filter(
      (warning) => warning !== undefined,
    ),
    runtimes: observer.namer.present.map(({ socket, state, name, error }) => ({
      socket,
      up: state !== 'down',
      name,
      error,
    })),
  });
}

/** One line for each part of an enabled probe that has no variant. */
export function probeFailures(observer: Observer): { probe: string; part: string; reason: string }[] {
  return observer.probeStates.flatMap(({ probe, parts }) =>
    parts
      .filter(({ variant }) => !variant)
      .map(({ part, rejected }) => ({
        probe: probe.name,
        part: part.name,
        reason: [...new Set(rejected.map(({ reason, advice }) => `${reason}; ${advice}`))].join('. '),
      })),
  );
}
