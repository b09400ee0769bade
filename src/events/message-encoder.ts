import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import type { ProtoWriter } from '../api/proto-writer.js';

export type MessageEncoder = (writer: ProtoWriter, message: object) => void;

enum Kind {
  Varint,
  Double,
  Text,
  Message,
  /** Of text to text. */
  Map,
}

const WIRE_TYPES = { [Kind.Varint]: 0, [Kind.Double]: 1, [Kind.Text]: 2, [Kind.Message]: 2, [Kind.Map]: 2 };
const [KEY, VALUE] = [(1 << 3) | 2, (2 << 3) | 2];
const SCALAR_KINDS: Partial<Record<ScalarType, Kind>> = {
  [ScalarType.UINT32]: Kind.Varint,
  [ScalarType.UINT64]: Kind.Varint,
  [ScalarType.INT32]: Kind.Varint,
  [ScalarType.INT64]: Kind.Varint,
  [ScalarType.BOOL]: Kind.Varint,
  [ScalarType.DOUBLE]: Kind.Double,
  [ScalarType.STRING]: Kind.Text,
};

function kindOf(field: DescField): Kind {
  if (field.fieldKind === 'map' && field.mapKey === ScalarType.STRING && field.scalar === ScalarType.STRING)
    return Kind.Map;
  const kind = field.message ? Kind.Message : field.enum ? Kind.Varint : field.scalar && SCALAR_KINDS[field.scalar];
  const isPacked = field.fieldKind === 'list' && field.packed;
  if (kind === undefined || isPacked || field.fieldKind === 'map') throw new Error(`events cannot have ${field}`);
  return kind;
}

export function tagOf(field: DescField): number {
  return (field.number << 3) | WIRE_TYPES[kindOf(field)];
}

function writeMap(writer: ProtoWriter, tag: number, map: Record<string, string>): void {
  for (const [key, value] of Object.entries(map)) {
    const start = writer.open(tag);
    writer.string(KEY, key);
    writer.string(VALUE, value);
    writer.close(start);
  }
}

/** The source that writes `value` as this field, or as one of its items. */
function valueSource(field: DescField): string {
  const tag = tagOf(field);
  switch (kindOf(field)) {
    case Kind.Varint:
      return `writer.number(${tag}, ${field.scalar === ScalarType.UINT32 ? 'value' : 'Number(value)'});`;
    case Kind.Double:
      return `writer.double(${tag}, value);`;
    case Kind.Text:
      return `writer.string(${tag}, value);`;
    case Kind.Map:
      return `writeMap(writer, ${tag}, value);`;
    case Kind.Message:
      return `const start = writer.open(${tag}); nested[${field.number}](writer, value); writer.close(start);`;
  }
}

function fieldSource(field: DescField): string {
  const read = `message.${field.localName}`;
  if (field.fieldKind === 'list') return `if (${read}) for (const value of ${read}) { ${valueSource(field)} }`;
  const isPresent = field.proto.proto3Optional ? 'value !== undefined' : 'value';
  return `{ const value = ${read}; if (${isPresent}) { ${valueSource(field)} } }`;
}

/**
 * Encodes a message's fields straight into a writer, which the protobuf library cannot do. It handles only
 * what event payloads use: maps only of text, no packed lists, and whole numbers from 0 to 2^53.
 *
 * Each message gets a function of its own, made from the schema alone. One loop for all would look up each field by its
 * name, which takes V8 longer than writing it.
 */
export function messageEncoder(schema: DescMessage): MessageEncoder {
  const nested: MessageEncoder[] = [];
  for (const { number, message } of schema.fields) if (message) nested[number] = messageEncoder(message);
  const source = `return function write${schema.name}(writer, message) {\n${schema.fields.map(fieldSource).join('\n')}\n}`;
  return new Function('nested', 'writeMap', source)(nested, writeMap);
}
