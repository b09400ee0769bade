import { EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';

/** The payloads' names, as in JSON. */
export const EVENT_KINDS: readonly string[] = EventSchema.fields
  .filter(({ oneof }) => oneof)
  .map(({ jsonName }) => jsonName);

/** Accepts "tcpConnect" and "tcp_connect". */
export function parseKind(name: string): string | undefined {
  const camel = name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
  return EVENT_KINDS.find((kind) => kind === camel);
}
