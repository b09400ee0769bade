import { fromBinary } from '@bufbuild/protobuf';
import { Expander } from '../api/expander.js';
import { StreamEventsResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { type Event, EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../api/wire-reader.js';
import { parseCursor } from '../events/cursor.js';

export interface Batch {
  /** Empty in a heartbeat. */
  events: Event[];
  /** Store this once the events are handled, and pass it as `from` to go on later. */
  cursor: string;
}

export interface EncodedBatch {
  /** A StreamEventsResponse. */
  bytes: Buffer;
  cursor: string;
}

/** No agent's response comes near this. */
const LARGEST_WHOLE = 64 * 2 ** 20;

/** The events are whole, even if the response is compact. */
export function decodeEvents(response: Buffer): Event[] {
  const whole = new Expander(response.length, LARGEST_WHOLE).add(response).written;
  return fromBinary(StreamEventsResponseSchema, whole, { readUnknownFields: false }).events;
}

/** The response's own cursor, else its last event's. */
export function cursorOf(response: Buffer): string {
  const { cursor, events } = StreamEventsResponseSchema.field;
  const reader = new WireReader(response);
  const end =
    reader.enterLast(cursor.number, response.length) ??
    reader.enterLast(EventSchema.field.cursor.number, reader.enterLast(events.number, response.length) ?? 0);
  return response.toString('utf8', reader.position, end ?? 0);
}

/** The run of the agent that sent a batch. Its events can be of an earlier one, out of the journal. */
export function senderOf({ bytes, cursor }: EncodedBatch): string | undefined {
  const run = parseCursor(cursor)?.run;
  const reader = new WireReader(bytes);
  const end = reader.enterLast(StreamEventsResponseSchema.field.agentRun.number, bytes.length);
  return end === undefined ? run : bytes.toString('utf8', reader.position, end);
}
