export type { Filter, GetStatusResponse, ListCgroupsResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
export { CgroupOrder } from '../api/generated/cgwatch/v1/agent_pb.js';
export type { Cgroup, Histogram, Namespaces, Usage, Workload } from '../api/generated/cgwatch/v1/cgroups_pb.js';
export { CgroupRole } from '../api/generated/cgwatch/v1/cgroups_pb.js';
export type { Event, Gap, Process } from '../api/generated/cgwatch/v1/events_pb.js';
export { EventSchema, GapReason, NamespaceChangeReason, OomConstraint } from '../api/generated/cgwatch/v1/events_pb.js';
export type { Batch, EncodedBatch } from './batch.js';
export type { ClientOptions, ClientTls, EventOptions, FilterInit, ListOptions } from './client.js';
export { AgentClient, AgentError } from './client.js';
