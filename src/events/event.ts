import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Event, EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import type { Name } from '../common/name.js';
import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { Process } from '../workloads/processes/table.js';

/** A field that has a task's name takes it as the record does. */
export type Payload =
  | Exclude<MessageInitShape<typeof EventSchema>['payload'], { case: 'commChange' | undefined } | undefined>
  | { case: 'commChange'; value: { oldComm?: Name; newComm?: Name } };
export type EventKind = Payload['case'];
/** As it is decoded, with every field. */
export type PayloadOf<Kind extends EventKind> = Extract<Event['payload'], { case: Kind }>['value'];

/** Something for a payload that is found out meanwhile. */
export interface Addition {
  /** How long its event may wait. */
  readonly longestMs: number;
  /** Calls back when it becomes ready, unless it is so at once. */
  start(onReady: () => void): void;
  isReady(): boolean;
  /** Puts what there is into the event, which is about to go out. */
  finish(): void;
}

/** What every record says, whatever its kind. */
export interface Occurrence {
  /** By the boot clock. */
  timeNs: number;
  cgroupId: number;
  cgroup: Cgroup | undefined;
  process: Process | undefined;
  /** Set by a decoder whose payload may gain from the next few records. The event waits for them, then calls this. */
  complete: (() => void) | undefined;
  addition?: Addition | undefined;
}

export type EventSink = (occurrence: Occurrence, payload: Payload) => void;

export interface Endpoints {
  localAddress: string;
  localPort: number;
  remoteAddress: string;
  remotePort: number;
  netnsInode: number;
}
