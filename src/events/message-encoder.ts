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

interface FieldPlan {
  name: string;
  tag: number;
  kind: Kind;
  /** Written even when zero or empty. */
  explicit: boolean;
  repeated: boolean;
  nested: FieldPlan[];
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

function planOf(schema: DescMessage): FieldPlan[] {
  return schema.fields.map((field) => ({
    name: field.localName,
    tag: tagOf(field),
    kind: kindOf(field),
    explicit: field.proto.proto3Optional,
    repeated: field.fieldKind === 'list',
    nested: field.message ? planOf(field.message) : [],
  }));
}

function writeMap(writer: ProtoWriter, tag: number, map: Record<string, string>): void {
  for (const [key, value] of Object.entries(map)) {
    const start = writer.open(tag);
    writer.string(KEY, key);
    writer.string(VALUE, value);
    writer.close(start);
  }
}

function writeValue(writer: ProtoWriter, { kind, tag, nested }: FieldPlan, value: unknown): void {
  if (kind === Kind.Text) writer.string(tag, value as string);
  else if (kind === Kind.Varint) writer.number(tag, Number(value));
  else if (kind === Kind.Double) writer.double(tag, value as number);
  else if (kind === Kind.Map) writeMap(writer, tag, value as Record<string, string>);
  else {
    const start = writer.open(tag);
    writeFields(writer, nested, value as object);
    writer.close(start);
  }
}

function writeFields(writer: ProtoWriter, plan: FieldPlan[], message: object): void {
  for (const field of plan) {
    const value = (message as Record<string, unknown>)[field.name];
    if (value === undefined) continue;
    if (field.repeated) for (const item of value as unknown[]) writeValue(writer, field, item);
    else if (value || field.explicit) writeValue(writer, field, value);
  }
}

/**
 * Encodes a message's fields straight into a writer, which the protobuf library cannot do. It handles only
 * what event payloads use: maps only of text, no packed lists, and whole numbers from 0 to 2^53.
 */
export function messageEncoder(schema: DescMessage): MessageEncoder {
  const plan = planOf(schema);
  return (writer, message) => writeFields(writer, plan, message);
}
