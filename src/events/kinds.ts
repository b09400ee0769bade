import type { DescMessage } from '@bufbuild/protobuf';
import { EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';

/** The payloads' messages, by their names in JSON. */
export const PAYLOAD_SCHEMAS: ReadonlyMap<string, DescMessage> = new Map(
  EventSchema.fields.flatMap(({ oneof, jsonName, message }) => (oneof && message ? [[jsonName, message]] : [])),
);
export const EVENT_KINDS: readonly string[] = [...PAYLOAD_SCHEMAS.keys()];

/** Filters by address and port look at the payloads that have any of these. */
export const END_FIELDS = ['localAddress', 'localPort', 'remoteAddress', 'remotePort'];
export const KINDS_WITH_ENDS: ReadonlySet<string> = new Set(
  [...PAYLOAD_SCHEMAS].filter(([, { field }]) => END_FIELDS.some((name) => name in field)).map(([kind]) => kind),
);

/** Accepts "tcpConnect" and "tcp_connect". */
export function parseKind(name: string): string | undefined {
  const camel = name.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
  return EVENT_KINDS.find((kind) => kind === camel);
}
