// What the agent sends to the page. All of it is in /metrics too, or follows from that and the manual.
import type { Usage } from '../api/generated/cgwatch/v1/cgroups_pb.js';
import type { Buckets } from '../common/quantile.js';

type KeysOf<Type> = { [Key in keyof Usage]-?: NonNullable<Usage[Key]> extends Type ? Key : never }[keyof Usage];
export type NumberKey = KeysOf<number>;
export type CountsKey = 'preemptions' | 'dnsQueries' | 'packetDrops';
export type HistogramKey = KeysOf<Buckets>;

export interface Neighbour {
  id: string;
  name: string;
  waitSeconds: number;
}

/** The API's `Usage` as plain data. */
export type RowUsage = { [Key in NumberKey]?: number } & { [Key in CountsKey]?: Record<string, number> } & {
  [Key in HistogramKey]?: Buckets & { sum: number };
} & { neighbours?: Neighbour[] };

export interface SnapshotRow {
  /** The cgroup's path. */
  id: string;
  name: string;
  role: 'container' | 'sandbox' | 'pod' | 'unit' | 'other';
  /** Its further labels in /metrics, less the empty ones. */
  labels: Record<string, string>;
  hasEnded?: true | undefined;
  exitCode?: number | undefined;
  /** As `container_health_state`. */
  health?: number | undefined;
  usage: RowUsage;
}

export interface ProbeReport {
  name: string;
  /** None if it is off. A part without a variant did not attach. */
  parts: { name: string; variant?: string | undefined; caveat?: string | undefined }[];
}

export interface Snapshot {
  /** The digest of the page that goes with this agent. */
  page: string;
  /** Counters go on only while this is the same. */
  startSeconds: number;
  /** By a clock that never jumps. */
  uptimeSeconds: number;
  timeSeconds: number;
  /** When to ask again. */
  intervalMs: number;
  machine: { cpus?: number | undefined; memoryBytes?: number | undefined };
  probes: ProbeReport[];
  /** The group `agent` of /metrics. */
  agentMetrics: string;
  rows: SnapshotRow[];
}
