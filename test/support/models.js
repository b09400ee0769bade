import { create, fromBinary } from '@bufbuild/protobuf';
import { StreamEventsRequestSchema, StreamEventsResponseSchema } from '../../dist/api/generated/cgwatch/v1/agent_pb.js';
import { Redactor } from '../../dist/events/redaction.js';
import { EventStream } from '../../dist/events/stream.js';
import { Clock } from '../../dist/kernel/clock.js';
import { CgroupTable } from '../../dist/workloads/cgroups/table.js';

export const SILENT = { debug() {}, info() {}, warn() {}, error() {} };

/** A table that has the root, with ID 1. */
export function makeTable(options) {
  const table = new CgroupTable({ scope: '/', maxCgroups: 100, retentionMs: 1000, ...options }, SILENT);
  table.add(1, '/');
  return table;
}

export function makeStream({
  replaySize = 2 ** 20,
  clock = new Clock((name) => (name === 'wall' ? 10n ** 18n : 0n)),
  resume,
} = {}) {
  return new EventStream(
    { node: 'n', boot: 'b007', replaySize, podLabels: ['team'], resume },
    clock,
    new Redactor(false, []),
  );
}

export const subscribe = (stream, request) => stream.subscribe(create(StreamEventsRequestSchema, request));

/** One response, as the protobuf library reads it. */
export function nextResponse(subscription) {
  const bytes = Buffer.concat(subscription.next());
  subscription.release();
  return fromBinary(StreamEventsResponseSchema, bytes);
}

export function readAll(subscription) {
  const events = [];
  while (subscription.hasMore) events.push(...nextResponse(subscription).events);
  return events;
}

export function occurrence(fields = {}) {
  return {
    timeNs: 0,
    cgroupId: fields.cgroup?.id ?? 0,
    cgroup: undefined,
    process: undefined,
    complete: undefined,
    ...fields,
  };
}

export function makeProcess(fields) {
  const numbers = {
    pid: 10,
    tid: 10,
    ppid: 1,
    namespacePid: 1,
    uid: 0,
    gid: 0,
    startNs: 5000,
    parentStartNs: 1000,
    execId: 1,
  };
  return { ...numbers, comm: 'sh', executable: '', marks: 0, ...fields };
}
