import type { DescField, DescMessage } from '@bufbuild/protobuf';
import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { formatBytes, formatSeconds } from '../common/units.js';
import { END_FIELDS, PAYLOAD_SCHEMAS } from './kinds.js';
import { OWN_WORDS } from './own-words.js';
import { ends, quote } from './words.js';

function valueText(field: DescField, value: unknown): string {
  if (field.message) return `{${fieldWords(field.message, value as object).join(' ')}}`;
  if (field.enum) return field.enum.value[Number(value)]?.localName.toLowerCase() ?? String(value);
  if (typeof value === 'string') return quote(value);
  if (/(^|_)seconds$/.test(field.name)) return formatSeconds(Number(value));
  return /(^|_)bytes(_|$)/.test(field.name) ? formatBytes(Number(value)) : String(value);
}

/** A message's ends, and then name=value for each field that is set. Units follow from the fields' names. */
export function fieldWords(schema: DescMessage, message: object): string[] {
  const words = schema.fields.map((field) => {
    const value = (message as Record<string, unknown>)[field.localName];
    const isSet = field.proto.proto3Optional ? value !== undefined : Boolean(value);
    if (!isSet || END_FIELDS.includes(field.localName) || field.fieldKind === 'map') return '';
    const name = field.jsonName.replace(/(Bytes|Seconds)$/, '');
    if (value === true) return name;
    const items = Array.isArray(value) ? value : [value];
    return items.length > 0 ? `${name}=${items.map((item) => valueText(field, item)).join(',')}` : '';
  });
  return [ends(message, '->'), ...words].filter(Boolean);
}

/** What an event's payload says, in a line for people. The caller escapes it. */
export function eventDetails(event: Event): string {
  const { case: kind, value } = event.payload;
  const schema = kind && PAYLOAD_SCHEMAS.get(kind);
  if (!schema) return '';
  const own = OWN_WORDS[kind] as ((value: object, event: Event) => string[]) | undefined;
  return (own?.(value, event) ?? fieldWords(schema, value)).filter(Boolean).join(' ');
}
