import { ByteWriter } from '../common/byte-writer.js';
import { NAME_SIZE, type Name, type PackedName } from '../common/name.js';

const LARGEST_VARINT = 2 ** 63;
/** The bytes that a tag and a number can take. */
const FIELD_ROOM = 12;

/** Returns where it ends. Fields are numbered below 2,048, so it takes two bytes at most. */
function putTag(view: DataView, at: number, tag: number): number {
  if (tag > 127) {
    view.setUint16(at, (tag & 127) | 128 | ((tag >> 7) << 8), true);
    return at + 2;
  }
  view.setUint8(at, tag);
  return at + 1;
}

function putLargeVarint(view: DataView, start: number, value: number): number {
  let at = start;
  let rest = Math.min(value, LARGEST_VARINT);
  for (; rest > 127; rest = Math.floor(rest / 128)) view.setUint8(at++, (rest & 127) | 128);
  view.setUint8(at, rest);
  return at + 1;
}

/** Writes a whole number from 0, exact up to 2^53, and returns where it ends. It needs room for ten bytes. */
export function putVarint(view: DataView, at: number, value: number): number {
  if (value > 0x7fffffff) return putLargeVarint(view, at, value);
  // The bits in sevens, rounded up: 37/256 is close enough to 1/7.
  const length = ((38 - Math.clz32(value | 1)) * 37) >> 8;
  const groups = (value & 0x7f) | ((value << 1) & 0x7f00) | ((value << 2) & 0x7f0000) | ((value << 3) & 0x7f000000);
  const continuations = length === 1 ? 0 : 0x80808080 >>> (40 - 8 * length);
  view.setInt32(at, groups | continuations, true);
  view.setUint8(at + 4, value >> 28);
  return at + length;
}

/** Writes protobuf's wire format. A tag is a field number and a wire type. */
export class ProtoWriter extends ByteWriter {
  varint(value: number): void {
    this.size = putVarint(this.viewWithRoom(FIELD_ROOM), this.size, value);
  }

  number(tag: number, value: number): void {
    const view = this.viewWithRoom(FIELD_ROOM);
    this.size = putVarint(view, putTag(view, this.size, tag), value);
  }

  double(tag: number, value: number): void {
    const view = this.viewWithRoom(FIELD_ROOM);
    const start = putTag(view, this.size, tag);
    view.setFloat64(start, value, true);
    this.size = start + 8;
  }

  string(tag: number, text: Name): void {
    if (typeof text !== 'string') {
      this.packed(tag, text);
      return;
    }
    const start = this.open(tag);
    this.text(text);
    this.close(start);
  }

  /** Starts a field that has a length. Pass the result to `close` once its content is written. */
  open(tag: number): number {
    this.size = putTag(this.viewWithRoom(FIELD_ROOM), this.size, tag) + 1;
    return this.size;
  }

  /** Like `open`, for content that is usually over 127 bytes. Pass the result to `closeLarge`. */
  openLarge(tag: number): number {
    this.size = putTag(this.viewWithRoom(FIELD_ROOM), this.size, tag) + 2;
    return this.size;
  }

  /** The length takes both bytes even if one would do, which the format allows and which spares moving the content. */
  closeLarge(start: number): void {
    const length = this.size - start;
    if (length < 2 ** 14) {
      this.buffer[start - 2] = (length & 127) | 128;
      this.buffer[start - 1] = length >>> 7;
      return;
    }
    this.buffer.copyWithin(start - 1, start, this.size--);
    this.close(start - 1);
  }

  /** One byte was left for the length, so longer content has to move up. */
  close(start: number): void {
    const length = this.size - start;
    if (length < 128) this.view.setUint8(start - 1, length);
    else this.closeLong(start, length);
  }

  private packed(tag: number, name: PackedName): void {
    const view = this.viewWithRoom(FIELD_ROOM + NAME_SIZE);
    const start = putTag(view, this.size, tag) + 1;
    view.setUint8(start - 1, name.length);
    name.copyTo(view, start);
    this.size = start + name.length;
  }

  private closeLong(start: number, length: number): void {
    const extra = length < 2 ** 14 ? 1 : length < 2 ** 21 ? 2 : 3;
    const buffer = this.room(extra).copyWithin(start + extra, start, this.size);
    for (let index = 0; index <= extra; index++)
      buffer[start - 1 + index] = ((length >> (7 * index)) & 127) | (index < extra ? 128 : 0);
    this.size += extra;
  }
}
