import { TimestampSchema } from '@bufbuild/protobuf/wkt';
import { TAGS } from '../api/expander.js';
import { ProtoWriter } from '../api/proto-writer.js';
import type { Clock } from '../kernel/clock.js';
import { tagOf } from './message-encoder.js';

const SECONDS = tagOf(TimestampSchema.field.seconds);
const NANOS = tagOf(TimestampSchema.field.nanos);
const ZERO = 48;
const NINE = 57;

/** Writes an event's cursor and time. From one event to the next little changes, so it keeps the bytes up to the nanoseconds. */
export class Heading {
  private readonly kept = new ProtoWriter(64);
  private bytes: Uint8Array = this.kept.buffer;
  private sequence = Number.NaN;
  private seconds = Number.NaN;
  private cursorEnd = 0;

  constructor(
    private readonly run: string,
    private readonly clock: Clock,
  ) {}

  /** Returns the time, in whole milliseconds since 1970. */
  write(writer: ProtoWriter, sequence: number, sinceBootNs: number): number {
    const ns = sinceBootNs + this.clock.bootNanos;
    const elapsed = Math.floor(ns / 1e9);
    const nanos = Math.min(999_999_999, Math.max(0, ns - elapsed * 1e9)) | 0;
    const seconds = this.clock.bootSeconds + elapsed;
    if (seconds !== this.seconds || sequence !== this.sequence + 1 || !this.countOn()) this.rewrite(sequence, seconds);
    this.sequence = sequence;
    // After the time's tag and length.
    const time = writer.size + this.cursorEnd + 2;
    writer.bytes(this.bytes);
    writer.number(NANOS, nanos);
    writer.close(time);
    return 1000 * seconds + ((nanos / 1e6) | 0);
  }

  /** Adds one to the cursor's number, unless that takes a further digit. */
  private countOn(): boolean {
    const { bytes } = this;
    let at = this.cursorEnd - 1;
    while (bytes[at] === NINE) bytes[at--] = ZERO;
    const digit = bytes[at] ?? 0;
    bytes[at] = digit + 1;
    return digit >= ZERO;
  }

  private rewrite(sequence: number, seconds: number): void {
    const { kept } = this;
    kept.size = 0;
    const cursor = kept.open(TAGS.cursor);
    kept.text(`${this.run}-`);
    kept.digits(sequence);
    kept.close(cursor);
    this.cursorEnd = kept.size;
    kept.open(TAGS.time);
    kept.number(SECONDS, seconds);
    this.bytes = kept.buffer.subarray(0, kept.size);
    this.seconds = seconds;
  }
}
