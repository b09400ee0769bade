import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { TimestampSchema } from '@bufbuild/protobuf/wkt';
import { StreamEventsResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { EventSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../api/wire-reader.js';
import { ByteWriter } from '../common/byte-writer.js';
import { printable } from '../common/text.js';

enum Form {
  Text,
  Number,
  QuotedNumber,
  Double,
  Name,
  Time,
  Message,
  MapEntry,
}

interface Plan {
  /** `,"name":`, and the bracket that opens a list or a map. */
  key: string;
  /** The bracket that closes it. */
  closing: string;
  form: Form;
  wireType: number;
  /** For a boolean or an enum, the JSON of each value. */
  names: Record<number, string>;
  fields: Plan[];
  /** For a message: its last bytes and their JSON. */
  last: { wire: Buffer; json: Buffer } | undefined;
}

const SCALAR_FORMS: Partial<Record<ScalarType, Form>> = {
  [ScalarType.STRING]: Form.Text,
  [ScalarType.UINT32]: Form.Number,
  [ScalarType.UINT64]: Form.QuotedNumber,
  [ScalarType.DOUBLE]: Form.Double,
  [ScalarType.BOOL]: Form.Name,
};
const VARINT_FORMS = [Form.Number, Form.QuotedNumber, Form.Name];
const [NEWLINE, QUOTE, COMMA, COLON, BACKSLASH, OPEN, CLOSE] = [10, 34, 44, 58, 92, 123, 125];
/** A message this large is worth comparing with the one before. In practice that is the workload. */
const WORTH_REMEMBERING = 256;

function formOf(field: DescField): Form {
  if (field.fieldKind === 'map') return Form.MapEntry;
  if (field.message) return field.message === TimestampSchema ? Form.Time : Form.Message;
  const form = field.enum ? Form.Name : SCALAR_FORMS[field.scalar];
  if (form === undefined) throw new Error(`events cannot have ${field}`);
  return form;
}

function planOf(schema: DescMessage): Plan[] {
  const plans: Plan[] = [];
  for (const field of schema.fields) {
    const [opening = '', closing = ''] = field.fieldKind === 'list' ? '[]' : field.fieldKind === 'map' ? '{}' : '';
    const names = field.enum
      ? Object.fromEntries(field.enum.values.map(({ number, name }) => [number, `"${name}"`]))
      : ['false', 'true'];
    const form = formOf(field);
    const fields = form === Form.Message && field.message ? planOf(field.message) : [];
    const wireType = form === Form.Double ? 1 : VARINT_FORMS.includes(form) ? 0 : 2;
    plans[field.number] = {
      key: `,"${field.jsonName}":${opening}`,
      closing,
      form,
      wireType,
      names,
      fields,
      last: undefined,
    };
  }
  return plans;
}

/**
 * Turns encoded responses into lines of proto3 JSON that are safe for a terminal. It is several times as fast as
 * decoding and printing with the protobuf library, and relies on the agent keeping a list's items together.
 */
export class EventJson extends ByteWriter {
  private readonly plan = planOf(EventSchema);
  private second = { value: Number.NaN, text: '' };

  /** Valid until the next call. Throws if the response is malformed. */
  lines(response: Buffer): Buffer {
    const reader = new WireReader(response);
    this.size = 0;
    while (reader.position < response.length) {
      const tag = reader.varint();
      if (tag >>> 3 !== StreamEventsResponseSchema.field.events.number) reader.skip(tag);
      else {
        this.message(reader, reader.fieldEnd(), this.plan);
        this.byte(NEWLINE);
      }
    }
    return this.buffer.subarray(0, this.size);
  }

  private message(reader: WireReader, end: number, plans: Plan[]): void {
    const start = this.size;
    let previous: Plan | undefined;
    while (reader.position < end) {
      const tag = reader.varint();
      const plan = plans[tag >>> 3];
      if (!plan) {
        reader.skip(tag);
        continue;
      }
      if ((tag & 7) !== plan.wireType) throw new Error('a field has the wrong type');
      if (plan === previous && plan.closing) this.byte(COMMA);
      else {
        if (previous?.closing) this.text(previous.closing);
        this.text(plan.key);
      }
      this.value(reader, plan);
      previous = plan;
    }
    if (reader.position > end) throw new Error('a message is cut short');
    if (!previous) this.byte(OPEN);
    else if (previous.closing) this.text(previous.closing);
    // The first key's comma.
    this.buffer[start] = OPEN;
    this.byte(CLOSE);
  }

  private value(reader: WireReader, plan: Plan): void {
    const { form } = plan;
    if (form === Form.Text) this.string(reader, reader.fieldEnd());
    else if (form === Form.Number) this.digits(reader.varint() >>> 0);
    else if (form === Form.Message) this.nested(reader, plan);
    else if (form === Form.Time) this.time(reader);
    else if (form === Form.QuotedNumber) this.text(`"${BigInt(reader.varint())}"`);
    else if (form === Form.Name) {
      const number = reader.varint();
      this.text(plan.names[number] ?? String(number));
    } else if (form === Form.Double) {
      const number = reader.bytes.readDoubleLE(reader.position);
      reader.position += 8;
      this.text(Number.isFinite(number) ? String(number) : `"${number}"`);
    } else {
      const [end, start] = [reader.fieldEnd(), reader.position];
      for (const number of [1, 2]) {
        reader.position = start;
        if (number === 2) this.byte(COLON);
        this.string(reader, reader.enterLast(number, end) ?? start);
      }
      reader.position = end;
    }
  }

  private nested(reader: WireReader, plan: Plan): void {
    const end = reader.fieldEnd();
    const { position, bytes } = reader;
    const isLarge = end - position >= WORTH_REMEMBERING;
    if (isLarge && plan.last?.wire.compare(bytes, position, end) === 0) {
      this.bytes(plan.last.json);
      reader.position = end;
      return;
    }
    const start = this.size;
    this.message(reader, end, plan.fields);
    if (isLarge)
      plan.last = { wire: bytes.subarray(position, end), json: Buffer.from(this.buffer.subarray(start, this.size)) };
  }

  private string(reader: WireReader, end: number): void {
    const { bytes, position: start } = reader;
    const buffer = this.room(end - start + 2);
    let { size } = this;
    reader.position = end;
    buffer[size++] = QUOTE;
    for (let position = start; position < end; position++) {
      const byte = bytes[position] ?? 0;
      if (byte < 32 || byte > 126 || byte === QUOTE || byte === BACKSLASH) {
        this.text(printable(JSON.stringify(bytes.toString('utf8', start, end))));
        return;
      }
      buffer[size++] = byte;
    }
    buffer[size++] = QUOTE;
    this.size = size;
  }

  private time(reader: WireReader): void {
    const end = reader.fieldEnd();
    let [seconds, nanos] = [0, 0];
    while (reader.position < end) {
      if (reader.varint() >>> 3 === TimestampSchema.field.seconds.number) seconds = reader.varint();
      else nanos = reader.varint();
    }
    if (!(nanos < 1e9)) throw new Error('a time is malformed');
    if (seconds !== this.second.value)
      this.second = { value: seconds, text: `"${new Date(1000 * seconds).toISOString().slice(0, 19)}.` };
    this.text(this.second.text);
    this.paddedDigits(nanos, 9);
    // The canonical form has 0, 3, 6 or 9 digits.
    this.size -= nanos === 0 ? 10 : nanos % 1e6 === 0 ? 6 : nanos % 1e3 === 0 ? 3 : 0;
    this.text('Z"');
  }
}
