export type { FilterInit } from '../api/filter-init.js';
export type {
  Filter,
  GetStatusResponse,
  JournalStatus,
  ListCgroupsResponse,
} from '../api/generated/cgwatch/v1/agent_pb.js';
export { CgroupOrder } from '../api/generated/cgwatch/v1/agent_pb.js';
export type { Cgroup, Histogram, Namespaces, Usage, Workload } from '../api/generated/cgwatch/v1/cgroups_pb.js';
export { CgroupRole } from '../api/generated/cgwatch/v1/cgroups_pb.js';
export type { Ancestor, Checkpoint, Event, Gap, Process, Sender } from '../api/generated/cgwatch/v1/events_pb.js';
export {
  EventSchema,
  GapReason,
  NamespaceChangeReason,
  OomConstraint,
  SignalEffect,
  SignalSource,
} from '../api/generated/cgwatch/v1/events_pb.js';
export { AgentError } from './agent-error.js';
export type { Batch, EncodedBatch } from './batch.js';
export type { ClientOptions, EventOptions, ListOptions } from './client.js';
export { AgentClient } from './client.js';
export type { ClientTls } from './client-tls.js';
export { ClusterClient } from './cluster.js';
export type {
  ClusterBatch,
  ClusterEventOptions,
  ClusterOptions,
  EncodedClusterBatch,
  Notice,
} from './cluster-types.js';
export type { TimeRange } from './time-range.js';
