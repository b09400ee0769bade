import { ByteWriter } from '../common/byte-writer.js';

const LARGEST_VARINT = 2 ** 63;

/** Writes protobuf's wire format. A tag is a field number and a wire type. */
export class ProtoWriter extends ByteWriter {
  /** A whole number from 0, exact up to 2^53. */
  varint(value: number): void {
    if (value > 0x7fffffff) {
      this.largeVarint(value);
      return;
    }
    const buffer = this.room(5);
    let { size } = this;
    let rest = value | 0;
    for (; rest > 127; rest >>= 7) buffer[size++] = rest | 128;
    buffer[size++] = rest;
    this.size = size;
  }

  number(tag: number, value: number): void {
    this.tag(tag);
    this.varint(value);
  }

  double(tag: number, value: number): void {
    this.tag(tag);
    this.size = this.room(8).writeDoubleLE(value, this.size);
  }

  string(tag: number, text: string): void {
    const start = this.open(tag);
    this.text(text);
    this.close(start);
  }

  /** Starts a field that has a length. Pass the result to `close` once its content is written. */
  open(tag: number): number {
    this.tag(tag);
    return ++this.size;
  }

  /** Like `open`, for content that is usually over 127 bytes. Pass the result to `closeLarge`. */
  openLarge(tag: number): number {
    this.tag(tag);
    this.size += 2;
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
    if (length < 128) this.buffer[start - 1] = length;
    else this.closeLong(start, length);
  }

  /** It leaves room for two more bytes. Fields are numbered below 2,048. */
  private tag(tag: number): void {
    const buffer = this.room(4);
    if (tag > 127) buffer[this.size++] = tag | 128;
    buffer[this.size++] = tag > 127 ? tag >> 7 : tag;
  }

  private largeVarint(value: number): void {
    const buffer = this.room(10);
    let rest = Math.min(value, LARGEST_VARINT);
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) buffer[this.size++] = (rest % 128) | 128;
    this.varint(rest);
  }

  private closeLong(start: number, length: number): void {
    const extra = length < 2 ** 14 ? 1 : length < 2 ** 21 ? 2 : 3;
    this.room(extra + 10).copyWithin(start + extra, start, this.size);
    this.size = start - 1;
    this.varint(length);
    this.size += length;
  }
}
