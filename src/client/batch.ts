import { fromBinary } from '@bufbuild/protobuf';
import { StreamEventsResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { type Event, EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../api/wire-reader.js';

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

export function decodeEvents(response: Buffer): Event[] {
  return fromBinary(StreamEventsResponseSchema, response, { readUnknownFields: false }).events;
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
