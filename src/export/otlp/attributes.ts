import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { ProtoWriter } from '../../api/proto-writer.js';
import type { WireReader } from '../../api/wire-reader.js';
import type { Attributes } from './conventions.js';
import { ANY, KEY_VALUE, VALUES } from './tags.js';

enum Form {
  /** Its bytes follow the tag of an AnyValue as they are. */
  Scalar,
  Name,
  Message,
  MapEntry,
}

interface Plan {
  name: string;
  /** The encoded key of its KeyValue. */
  key: Buffer;
  form: Form;
  wireType: number;
  /** Of a scalar's AnyValue. */
  tag: number;
  isList: boolean;
  /** An enum's values. */
  names: Record<number, string>;
  fields: Plans;
}

/** By field number. */
export type Plans = (Plan | undefined)[];

const SCALAR_TAGS: Partial<Record<ScalarType, number>> = {
  [ScalarType.STRING]: ANY.string,
  [ScalarType.BYTES]: ANY.bytes,
  [ScalarType.BOOL]: ANY.bool,
  [ScalarType.DOUBLE]: ANY.double,
  [ScalarType.INT32]: ANY.int,
  [ScalarType.INT64]: ANY.int,
  [ScalarType.UINT32]: ANY.int,
  [ScalarType.UINT64]: ANY.int,
};
const [VARINT, DELIMITED] = [0, 2];
/** Up to this length, copying by hand beats a call into Node. */
const SHORT = 64;

function encodedKey(name: string): Buffer {
  const writer = new ProtoWriter(64);
  writer.string(KEY_VALUE.key, name);
  return Buffer.from(writer.buffer.subarray(0, writer.size));
}

/**
 * `nameOf` takes a field's path, and returns its attribute, or undefined to leave it out. A message's fields are attributes
 * of their own, but the messages of a list are maps with the proto's names as keys.
 */
export function planOf(
  fields: readonly DescField[],
  prefix: string,
  nameOf: (path: string) => string | undefined,
): Plans {
  const plans: Plans = [];
  for (const field of fields) {
    const name = nameOf(prefix + field.name);
    if (name === undefined) continue;
    const { fieldKind, message, enum: choices } = field;
    const isList = fieldKind === 'list';
    const form = fieldKind === 'map' ? Form.MapEntry : message ? Form.Message : choices ? Form.Name : Form.Scalar;
    const tag = form === Form.Scalar ? field.scalar && SCALAR_TAGS[field.scalar] : 0;
    if (tag === undefined) throw new Error(`events cannot have ${field}`);
    const inner = (schema: DescMessage): Plans =>
      isList ? planOf(schema.fields, '', (path) => path) : planOf(schema.fields, `${prefix}${field.name}.`, nameOf);
    plans[field.number] = {
      name,
      key: encodedKey(name),
      form,
      wireType: form === Form.Scalar ? tag & 7 : form === Form.Name ? VARINT : DELIMITED,
      tag,
      isList,
      names: Object.fromEntries(
        choices?.values.map(({ number, localName }) => [number, localName.toLowerCase()]) ?? [],
      ),
      fields: form === Form.Message && message ? inner(message) : [],
    };
  }
  return plans;
}

/** Writes OTLP's KeyValues straight from encoded events. `tag` is that of the list which they are in. */
export class AttributeWriter extends ProtoWriter {
  /** Leaves out those that are empty. */
  attributes(tag: number, attributes: Attributes): void {
    for (const [name, value] of Object.entries(attributes)) if (value) this.attribute(tag, name, value);
  }

  attribute(tag: number, name: string, value: string | string[]): void {
    const pair = this.open(tag);
    this.string(KEY_VALUE.key, name);
    const any = this.open(KEY_VALUE.value);
    if (typeof value === 'string') this.string(ANY.string, value);
    else {
      const list = this.open(ANY.array);
      for (const item of value) {
        const start = this.open(VALUES);
        this.string(ANY.string, item);
        this.close(start);
      }
      this.close(list);
    }
    this.close(any);
    this.close(pair);
  }

  /** The fields from the reader's position to `end`. It relies on the agent keeping a list's items together. */
  fields(tag: number, reader: WireReader, end: number, plans: Plans): void {
    while (reader.position < end) {
      const own = reader.varint();
      const plan = plans[own >>> 3];
      if (!plan) reader.skip(own);
      else if ((own & 7) !== plan.wireType && !(plan.isList && (own & 7) === DELIMITED))
        throw new Error('a field has the wrong type');
      else if (plan.form === Form.MapEntry) this.mapEntry(tag, reader, plan);
      else if (plan.form === Form.Message && !plan.isList) this.fields(tag, reader, reader.fieldEnd(), plan.fields);
      else {
        const pair = this.open(tag);
        this.copy(plan.key, 0, plan.key.length);
        const any = this.open(KEY_VALUE.value);
        if (plan.isList) this.list(reader, end, own, plan);
        else this.value(reader, plan);
        this.close(any);
        this.close(pair);
      }
    }
    if (reader.position > end) throw new Error('a message is cut short');
  }

  copy(bytes: Buffer, start: number, end: number): void {
    const buffer = this.room(end - start);
    let { size } = this;
    if (end - start > SHORT) size += bytes.copy(buffer, size, start, end);
    else for (let at = start; at < end; at++) buffer[size++] = bytes[at] ?? 0;
    this.size = size;
  }

  /** A fixed64 of nanoseconds since 1970. */
  time(tag: number, seconds: number, nanos: number): void {
    this.varint(tag);
    this.size = this.room(8).writeBigUInt64LE(BigInt(seconds) * 1_000_000_000n + BigInt(nanos), this.size);
  }

  private list(reader: WireReader, end: number, own: number, plan: Plan): void {
    const list = this.open(ANY.array);
    for (let isSame = true; isSame; ) {
      const packedEnd = (own & 7) === plan.wireType ? undefined : reader.fieldEnd();
      if (packedEnd === undefined) this.item(reader, plan);
      else while (reader.position < packedEnd) this.item(reader, plan);
      const { position } = reader;
      isSame = position < end && reader.varint() === own;
      if (!isSame) reader.position = position;
    }
    this.close(list);
  }

  private item(reader: WireReader, plan: Plan): void {
    const start = this.open(VALUES);
    this.value(reader, plan);
    this.close(start);
  }

  private value(reader: WireReader, plan: Plan): void {
    if (plan.form === Form.Scalar) {
      const start = reader.position;
      reader.skip(plan.wireType);
      this.byte(plan.tag);
      this.copy(reader.bytes, start, reader.position);
    } else if (plan.form === Form.Name) {
      const number = reader.varint();
      this.string(ANY.string, plan.names[number] ?? String(number));
    } else {
      const map = this.open(ANY.map);
      this.fields(VALUES, reader, reader.fieldEnd(), plan.fields);
      this.close(map);
    }
  }

  private mapEntry(tag: number, reader: WireReader, { name }: Plan): void {
    const [end, start] = [reader.fieldEnd(), reader.position];
    const [key, value = ''] = [1, 2].map((number) => {
      reader.position = start;
      const textEnd = reader.enterLast(number, end) ?? start;
      return reader.bytes.toString('utf8', reader.position, textEnd);
    });
    reader.position = end;
    this.attribute(tag, `${name}.${key}`, value);
  }
}
