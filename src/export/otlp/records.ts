import { type DescField, fromBinary } from '@bufbuild/protobuf';
import {
  type Event,
  EventSchema,
  GapReason,
  type Process,
  ProcessSchema,
} from '../../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../../api/wire-reader.js';
import { printable } from '../../common/text.js';
import { type Severity, severityOf } from '../../events/severity.js';
import { eventDetails } from '../../events/text.js';
import { workloadName } from '../../events/workload-name.js';
import { AttributeWriter, type Plans, planOf } from './attributes.js';
import { attributeName, kindAttributes } from './conventions.js';
import type { Resource, Resources } from './resources.js';
import { ANY, RECORD, SCOPE_LOGS } from './tags.js';

const SEVERITIES: Record<Severity, [number: number, text: string]> = {
  info: [9, 'INFO'],
  warn: [13, 'WARN'],
  error: [17, 'ERROR'],
};
/** The attributes have the rest. */
const LONGEST_BODY = 2048;
const DELIMITED = 2;
const FIELD = EventSchema.field;

interface Kind {
  field: DescField | undefined;
  plans: Plans;
  /** The fields of a record that are the same for all of this kind. */
  fixed: Buffer;
}

function kindOf(field: DescField | undefined, omitted?: string): Kind {
  const name = field?.name ?? 'unknown';
  const writer = new AttributeWriter(256);
  writer.string(RECORD.eventName, `cgwatch.${name}`);
  writer.attributes(RECORD.attributes, { 'cgwatch.kind': field?.jsonName ?? name, ...kindAttributes(name) });
  const nameOf = (path: string): string | undefined => (path === omitted ? undefined : attributeName(path, true));
  const plans = planOf(field?.message?.fields ?? [], `${name}.`, nameOf);
  return { field, plans, fixed: writer.buffer.subarray(0, writer.size) };
}

/** A gap that stands for no known number of events has no cursor of its own, and nor has one for what was refused. */
function uidOf(cursor: string, { case: kind, value }: Event['payload']): string {
  if (kind !== 'gap' || !(value.countUnknown || value.reason === GapReason.REFUSED)) return cursor;
  return `${cursor}/${GapReason[value.reason]?.toLowerCase()}${value.countUnknown ? '-unknown' : ''}`;
}

/** Where a field's content is, in the bytes of the entries. */
class Range {
  start = 0;
  end = 0;
}

/** Writes encoded events as OTLP's log records. All that it knows of a kind comes from the schema. */
export class RecordWriter extends AttributeWriter {
  private readonly kinds = new Map(
    EventSchema.fields.filter(({ oneof }) => oneof).map((field) => [field.number, kindOf(field)]),
  );
  /** That of a later release, in its journal. */
  private readonly unknown = kindOf(undefined);
  /** A process that a signal ended has no exit code. */
  private readonly killed = kindOf(FIELD.exit, 'exit.code');
  private readonly processPlans = planOf(ProcessSchema.fields, 'process.', (path) => attributeName(path, false));
  private readonly ranges = { cursor: new Range(), time: new Range(), process: new Range(), payload: new Range() };

  constructor(private readonly resources: Resources) {
    super(64 * 1024);
  }

  /** Writes the entry at the reader's position as an item of ScopeLogs.log_records. Throws if it is malformed. */
  record(reader: WireReader, nowMs: number): Resource {
    const { bytes } = reader;
    const { ranges } = this;
    reader.varint();
    const end = reader.fieldEnd();
    const [kind, resource] = this.locate(reader, end);
    const payload = this.payloadOf(kind, bytes);
    const record = this.openLarge(SCOPE_LOGS.logRecords);
    this.eventTime(reader);
    this.time(RECORD.observedTime, Math.floor(nowMs / 1000), 1e6 * (nowMs % 1000));
    const [severityNumber, severityText] = SEVERITIES[severityOf(payload)];
    this.number(RECORD.severityNumber, severityNumber);
    this.string(RECORD.severityText, severityText);
    this.bytes(kind.fixed);
    const cursor = bytes.toString('latin1', ranges.cursor.start, ranges.cursor.end);
    this.attribute(RECORD.attributes, 'log.record.uid', uidOf(cursor, payload));
    const process = ranges.process.end > 0 ? this.process(bytes) : undefined;
    reader.position = ranges.payload.start;
    const { plans } = payload.case === 'exit' && payload.value.signal ? this.killed : kind;
    this.fields(RECORD.attributes, reader, ranges.payload.end, plans);
    this.networkType(payload.value);
    const { node, workload } = resource;
    this.body({ $typeName: 'cgwatch.v1.Event', cursor, node, workload, process, payload });
    this.closeLarge(record);
    reader.position = end;
    return resource;
  }

  /** Fills in the ranges. The agent writes the node and the workload next to each other. */
  private locate(reader: WireReader, end: number): [Kind, Resource] {
    const { cursor, time, process, payload } = this.ranges;
    cursor.end = cursor.start = time.end = time.start = process.end = payload.end = payload.start = 0;
    let [kind, placeStart, placeEnd] = [this.unknown, 0, 0];
    while (reader.position < end) {
      const start = reader.position;
      const tag = reader.varint();
      if ((tag & 7) !== DELIMITED) {
        reader.skip(tag);
        continue;
      }
      const [number, fieldEnd] = [tag >>> 3, reader.fieldEnd()];
      let range: Range | undefined;
      if (number === FIELD.cursor.number) range = cursor;
      else if (number === FIELD.time.number) range = time;
      else if (number === FIELD.process.number) range = process;
      else if (number === FIELD.node.number || number === FIELD.workload.number) {
        placeStart ||= start;
        placeEnd = fieldEnd;
      } else if (this.kinds.has(number)) {
        kind = this.kinds.get(number) ?? kind;
        range = payload;
      }
      if (range) {
        range.start = reader.position;
        range.end = fieldEnd;
      }
      reader.position = fieldEnd;
    }
    if (reader.position > end) throw new Error('a message is cut short');
    return [kind, this.resources.at(reader.bytes, placeStart, placeEnd)];
  }

  private payloadOf({ field }: Kind, bytes: Buffer): Event['payload'] {
    if (!field?.message) return { case: undefined };
    const { start, end } = this.ranges.payload;
    return { case: field.localName, value: fromBinary(field.message, bytes.subarray(start, end)) } as Event['payload'];
  }

  private eventTime(reader: WireReader): void {
    let [seconds, nanos] = [0, 0];
    for (reader.position = this.ranges.time.start; reader.position < this.ranges.time.end; ) {
      if (reader.varint() >>> 3 === 1) seconds = reader.varint();
      else nanos = reader.varint();
    }
    this.time(RECORD.time, seconds, nanos);
  }

  private process(bytes: Buffer): Process {
    const { start, end } = this.ranges.process;
    const wire = bytes.subarray(start, end);
    const value = fromBinary(ProcessSchema, wire);
    this.fields(RECORD.attributes, new WireReader(wire), wire.length, this.processPlans);
    const { executable } = value;
    if (executable)
      this.attribute(RECORD.attributes, 'process.executable.name', executable.slice(executable.lastIndexOf('/') + 1));
    return value;
  }

  private networkType(value: object | undefined): void {
    const { localAddress, remoteAddress } = (value ?? {}) as { localAddress?: string; remoteAddress?: string };
    const address = remoteAddress || localAddress;
    if (address) this.attribute(RECORD.attributes, 'network.type', address.includes(':') ? 'ipv6' : 'ipv4');
  }

  private body(event: Event): void {
    const { payload, workload, process } = event;
    const details = eventDetails(event);
    const where = workload ? ` ${workloadName(workload)}` : '';
    const who = process ? ` ${process.comm}[${process.pid}]` : '';
    const line = `${payload.case ?? 'unknown'}${where}${who}${details && ': '}${details}`;
    const body = this.open(RECORD.body);
    this.string(ANY.string, printable(line.length > LONGEST_BODY ? `${line.slice(0, LONGEST_BODY)}...` : line));
    this.close(body);
  }
}
