import type { Process } from '../api/generated/cgwatch/v1/events_pb.js';
import type { Measured } from './figures.js';
import type { Finding } from './finding.js';

/** One end of a run or of a process. Those with the same rule, workload and `cause` are told as one finding. */
export interface Ending extends Omit<Finding, 'workload' | 'impact' | 'timeMs'> {
  timeMs: number;
  cause: string;
}

/** What the rules on events know of the node as it is now. */
export interface Surroundings {
  nowMs: number;
  /** Whether the cgroup at this path has processes. */
  isRunning(path: string): boolean;
  /** The memory limit of the cgroup at this path, if it is still there and has one. */
  memoryLimitOf(path: string): number | undefined;
  nameOf(path: string): string;
  /** The node's other workloads. */
  others: readonly Measured[];
}

export function processName(process: Process | undefined): string {
  return process ? `${process.comm} (pid ${process.pid})` : 'a process';
}
