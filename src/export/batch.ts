import { create, fromBinary, type MessageInitShape, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { StreamEventsResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { EventSchema, type Gap, GapReason, GapSchema } from '../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../api/wire-reader.js';
import { ByteWriter } from '../common/byte-writer.js';
import { EntryReader } from '../events/entry-reader.js';

const ENTRY = StreamEventsResponseSchema.field.events.number;
const GAP = EventSchema.field.gap.number;
const CURSOR = EventSchema.field.cursor.number;

/** A gap that an exporter makes, as an entry of StreamEventsResponse.events. A count of 0 is unknown. */
export function gapEntry(node: string, cursor: string, timeMs: number, reason: GapReason, count: number): Buffer {
  const value: MessageInitShape<typeof GapSchema> = { count: BigInt(count), reason, countUnknown: count === 0 };
  const events = [{ cursor, time: timestampFromMs(timeMs), node, payload: { case: 'gap' as const, value } }];
  return Buffer.from(toBinary(StreamEventsResponseSchema, create(StreamEventsResponseSchema, { events })));
}

/** What an exporter has taken from its subscription. It is a copy, so a dead receiver holds no part of the log. */
export class Batch {
  readonly gaps: Gap[] = [];
  /** Of all but gaps. */
  count = 0;
  /** The time of its first event. */
  oldestMs: number | undefined;
  private readonly main = new ByteWriter(4096);
  private readonly apart = new ByteWriter(256);

  constructor(private readonly keepsGapsApart: boolean) {}

  get entries(): Buffer {
    return this.main.buffer.subarray(0, this.main.size);
  }

  /** Empty unless gaps are kept apart. */
  get gapEntries(): Buffer {
    return this.apart.buffer.subarray(0, this.apart.size);
  }

  /** Replaces its content with the events of a response. */
  fill(pieces: Buffer[]): void {
    this.main.size = this.apart.size = this.gaps.length = this.count = 0;
    for (const piece of pieces) this.add(piece);
    const first = new EntryReader().open(this.main.size > 0 ? this.entries : this.gapEntries);
    this.oldestMs = first.next() ? first.timeMs : undefined;
  }

  private add(bytes: Buffer): void {
    const reader = new WireReader(bytes);
    let kept = 0;
    while (reader.position < bytes.length) {
      const start = reader.position;
      const isEntry = reader.varint() >>> 3 === ENTRY;
      const end = reader.fieldEnd();
      const gap = isEntry ? gapIn(reader, end) : undefined;
      reader.position = end;
      if (gap) this.gaps.push(gap);
      else if (isEntry) this.count++;
      if (isEntry && !(gap && this.keepsGapsApart)) continue;
      this.main.bytes(bytes.subarray(kept, start));
      if (gap) this.apart.bytes(bytes.subarray(start, end));
      kept = end;
    }
    this.main.bytes(bytes.subarray(kept));
  }
}

function gapIn(reader: WireReader, end: number): Gap | undefined {
  try {
    const gapEnd = reader.enterLast(GAP, end);
    return gapEnd === undefined ? undefined : fromBinary(GapSchema, reader.bytes.subarray(reader.position, gapEnd));
  } catch {
    // The sink cannot encode it either, and `mended` then replaces it.
    return undefined;
  }
}

/** A journal that was tampered with can hold malformed events. This puts a gap in the place of each that `check` throws on. */
export function mended(entries: Buffer, node: string, check: (entry: Buffer) => void): [Buffer, malformed: number] {
  const pieces: Buffer[] = [];
  let malformed = 0;
  for (const entry = new EntryReader().open(entries); entry.next(); ) {
    const bytes = entries.subarray(entry.start, entry.end);
    try {
      check(bytes);
      pieces.push(bytes);
    } catch {
      pieces.push(gapEntry(node, cursorOf(bytes), entry.timeMs, GapReason.MALFORMED, 1));
      malformed++;
    }
  }
  return [Buffer.concat(pieces), malformed];
}

/** The cursor is an event's first field. */
function cursorOf(entry: Buffer): string {
  const reader = new WireReader(entry);
  reader.varint();
  reader.fieldEnd();
  const end = reader.varint() >>> 3 === CURSOR ? reader.fieldEnd() : 0;
  return entry.toString('latin1', reader.position, end);
}
