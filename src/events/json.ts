import { type DescField, type DescMessage, ScalarType } from '@bufbuild/protobuf';
import { TimestampSchema } from '@bufbuild/protobuf/wkt';
import { SharedParts, TAGS } from '../api/expander.js';
import { EventSchema, ProcessSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../api/wire-reader.js';
import { ByteWriter, Word } from '../common/byte-writer.js';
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
  Workload,
  SharedProcess,
  SharedWorkload,
}

interface Plan {
  /** `,"name":`, and the bracket that opens a list or a map. */
  key: Word;
  /** The bracket that closes it, or 0. */
  closing: number;
  form: Form;
  wireType: number;
  /** For a boolean or an enum, the JSON of each value. */
  names: Record<number, string>;
  fields: Plan[];
}

const SCALAR_FORMS: Partial<Record<ScalarType, Form>> = {
  [ScalarType.STRING]: Form.Text,
  [ScalarType.UINT32]: Form.Number,
  [ScalarType.UINT64]: Form.QuotedNumber,
  [ScalarType.DOUBLE]: Form.Double,
  [ScalarType.BOOL]: Form.Name,
};
const VARINT_FORMS = [Form.Number, Form.QuotedNumber, Form.Name, Form.SharedProcess, Form.SharedWorkload];
const [NEWLINE, QUOTE, COMMA, COLON, BACKSLASH, OPEN, CLOSE] = [10, 34, 44, 58, 92, 123, 125];
const EACH_BYTE = 0x01010101;
const HIGH_BITS = 0x80808080 | 0;

/** Whether any of four bytes is a control, a quote, a backslash or beyond ASCII. Each term sets such a byte's high bit. */
function needsEscape(quad: number): boolean {
  const isBelowSpace = quad - 32 * EACH_BYTE;
  const isAboveTilde = quad | (quad + EACH_BYTE);
  const isQuote = (quad ^ (QUOTE * EACH_BYTE)) - EACH_BYTE;
  const isBackslash = (quad ^ (BACKSLASH * EACH_BYTE)) - EACH_BYTE;
  return ((isBelowSpace | isAboveTilde | isQuote | isBackslash) & HIGH_BITS) !== 0;
}

function formOf(field: DescField): Form {
  if (field === EventSchema.field.sharedProcess) return Form.SharedProcess;
  if (field === EventSchema.field.sharedWorkload) return Form.SharedWorkload;
  if (field === EventSchema.field.workload) return Form.Workload;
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
    const nested = form === Form.SharedProcess ? ProcessSchema : form === Form.Time ? undefined : field.message;
    const isShared = form === Form.SharedProcess || form === Form.SharedWorkload;
    const wireType = form === Form.Double ? 1 : VARINT_FORMS.includes(form) ? 0 : 2;
    plans[field.number] = {
      key: new Word(isShared ? '' : `,"${field.jsonName}":${opening}`),
      closing: closing.charCodeAt(0) || 0,
      form,
      wireType,
      names,
      fields: nested ? planOf(nested) : [],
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
  /** As JSON: a process that is still open, and a node and workload after a comma. */
  private readonly processes = new SharedParts<Buffer>();
  private readonly workloads = new SharedParts<Buffer>();
  private readonly lastWorkload = { wire: new ByteWriter(1024), json: new ByteWriter(1024) };
  /** Of the present response. */
  private source = new DataView<ArrayBufferLike>(new ArrayBuffer(0));
  private second = { value: Number.NaN, text: new Word('') };

  /** Valid until the next call. The response may be compact. Throws if it is malformed. */
  lines(response: Buffer): Buffer {
    const reader = new WireReader(response);
    this.source = new DataView(response.buffer, response.byteOffset, response.length);
    this.size = 0;
    this.processes.clear();
    this.workloads.clear();
    while (reader.position < response.length) {
      const tag = reader.varint();
      if (tag === TAGS.shared) this.share(reader, reader.fieldEnd());
      else if (tag >>> 3 !== TAGS.event >>> 3) reader.skip(tag);
      else {
        this.message(reader, reader.fieldEnd(), this.plan);
        this.byte(NEWLINE);
      }
    }
    return this.buffer.subarray(0, this.size);
  }

  private share(reader: WireReader, end: number): void {
    const id = reader.takes(TAGS.id, end) ? reader.varint() : 0;
    const isProcess = reader.bytes[reader.position] === TAGS.process;
    const start = this.size;
    this.fields(reader, end, this.plan);
    if (isProcess) this.processes.set(id, Buffer.from(this.buffer.subarray(start, this.size - 1)));
    else this.workloads.set(id, Buffer.from(this.buffer.subarray(start, this.size)));
    this.size = start;
  }

  private message(reader: WireReader, end: number, plans: Plan[]): void {
    const start = this.size;
    this.fields(reader, end, plans);
    if (this.size === start) this.byte(OPEN);
    // The first key's comma.
    this.buffer[start] = OPEN;
    this.byte(CLOSE);
  }

  /** Writes each after a comma. */
  private fields(reader: WireReader, end: number, plans: Plan[]): void {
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
        if (previous?.closing) this.byte(previous.closing);
        this.word(plan.key);
      }
      if (plan.form === Form.SharedProcess) this.sharedProcess(reader, end, plan);
      else this.value(reader, plan);
      previous = plan;
    }
    if (reader.position > end) throw new Error('a message is cut short');
    if (previous?.closing) this.byte(previous.closing);
  }

  private sharedProcess(reader: WireReader, end: number, plan: Plan): void {
    this.bytes(this.processes.get(reader.varint()));
    if (reader.takes(TAGS.process, end)) this.fields(reader, reader.fieldEnd(), plan.fields);
    this.byte(CLOSE);
  }

  private value(reader: WireReader, plan: Plan): void {
    const { form } = plan;
    if (form === Form.Text) this.string(reader, reader.fieldEnd());
    else if (form === Form.Number) this.digits(reader.varint() >>> 0);
    else if (form === Form.Message) this.message(reader, reader.fieldEnd(), plan.fields);
    else if (form === Form.Workload) this.workload(reader, plan);
    else if (form === Form.SharedWorkload) this.bytes(this.workloads.get(reader.varint()));
    else if (form === Form.Time) this.time(reader);
    else if (form === Form.QuotedNumber) this.quoted(reader.varint());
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

  private quoted(number: number): void {
    this.byte(QUOTE);
    if (Number.isSafeInteger(number)) this.digits(number);
    else this.text(String(BigInt(number)));
    this.byte(QUOTE);
  }

  /** Most of a whole event, and often that of the one before. */
  private workload(reader: WireReader, plan: Plan): void {
    const end = reader.fieldEnd();
    const { position, bytes } = reader;
    const { wire, json } = this.lastWorkload;
    if (
      wire.size === end - position &&
      json.size > 0 &&
      wire.buffer.compare(bytes, position, end, 0, wire.size) === 0
    ) {
      this.bytes(json.buffer.subarray(0, json.size));
      reader.position = end;
      return;
    }
    const start = this.size;
    this.message(reader, end, plan.fields);
    wire.size = json.size = 0;
    wire.bytes(bytes.subarray(position, end));
    json.bytes(this.buffer.subarray(start, this.size));
  }

  private string(reader: WireReader, end: number): void {
    const { bytes, position: start } = reader;
    const buffer = this.room(end - start + 2);
    const { source, view } = this;
    let { size } = this;
    let position = start;
    reader.position = end;
    buffer[size++] = QUOTE;
    for (; position + 4 <= end; position += 4, size += 4) {
      const quad = source.getInt32(position, true);
      if (needsEscape(quad)) break;
      view.setInt32(size, quad, true);
    }
    for (; position < end; position++) {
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
    let seconds = 0;
    let nanos = 0;
    while (reader.position < end) {
      if (reader.varint() >>> 3 === TimestampSchema.field.seconds.number) seconds = reader.varint();
      else nanos = reader.varint();
    }
    if (!(nanos < 1e9)) throw new Error('a time is malformed');
    if (seconds !== this.second.value)
      this.second = { value: seconds, text: new Word(`"${new Date(1000 * seconds).toISOString().slice(0, 19)}.`) };
    this.word(this.second.text);
    this.paddedDigits(nanos, 9);
    // The canonical form has 0, 3, 6 or 9 digits.
    this.size -= nanos === 0 ? 10 : nanos % 1e6 === 0 ? 6 : nanos % 1e3 === 0 ? 3 : 0;
    this.text('Z"');
  }
}
