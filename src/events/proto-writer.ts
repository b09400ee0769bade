const ZERO = 48;
const LARGEST_VARINT = 2 ** 63;
/** Up to this length, copying ASCII by hand beats a call into Node. */
const SHORT_TEXT = 48;

/** Appends protobuf's wire format to a buffer that grows as needed. A tag is a field number and a wire type. */
export class ProtoWriter {
  buffer: Buffer;
  size = 0;

  constructor(capacity: number) {
    this.buffer = Buffer.allocUnsafeSlow(capacity);
  }

  /** A whole number from 0, exact up to 2^53. */
  varint(value: number): void {
    const buffer = this.room(10);
    let { size } = this;
    let rest = Math.min(value, LARGEST_VARINT);
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) buffer[size++] = (rest % 128) | 128;
    for (; rest > 127; rest >>>= 7) buffer[size++] = (rest & 127) | 128;
    buffer[size++] = rest;
    this.size = size;
  }

  number(tag: number, value: number): void {
    this.varint(tag);
    this.varint(value);
  }

  double(tag: number, value: number): void {
    this.varint(tag);
    this.size = this.room(8).writeDoubleLE(value, this.size);
  }

  string(tag: number, text: string): void {
    const start = this.open(tag);
    this.text(text);
    this.close(start);
  }

  /** Starts a field that has a length. Pass the result to `close` once its content is written. */
  open(tag: number): number {
    this.varint(tag);
    this.room(1);
    return ++this.size;
  }

  /** One byte was left for the length, so longer content has to move up. */
  close(start: number): void {
    const length = this.size - start;
    if (length < 128) {
      this.buffer[start - 1] = length;
      return;
    }
    const extra = length < 2 ** 14 ? 1 : length < 2 ** 21 ? 2 : 3;
    this.room(extra + 10).copyWithin(start + extra, start, this.size);
    this.size = start - 1;
    this.varint(length);
    this.size += length;
  }

  bytes(bytes: Uint8Array): void {
    this.room(bytes.length).set(bytes, this.size);
    this.size += bytes.length;
  }

  text(text: string): void {
    const { length } = text;
    const buffer = this.room(3 * length);
    const { size } = this;
    let seen = 128;
    if (length <= SHORT_TEXT) {
      seen = 0;
      for (let index = 0; index < length; index++) {
        const code = text.charCodeAt(index);
        buffer[size + index] = code;
        seen |= code;
      }
    }
    this.size += seen < 128 ? length : buffer.write(text, size);
  }

  /** A whole number from 0 to 2^53, as text. */
  digits(value: number): void {
    if (value >= 1e9) {
      const high = Math.floor(value / 1e9);
      this.digits(high);
      this.paddedDigits(value - high * 1e9, 9);
      return;
    }
    let count = 1;
    for (let limit = 10; value >= limit; limit *= 10) count++;
    this.paddedDigits(value, count);
  }

  private paddedDigits(value: number, count: number): void {
    const buffer = this.room(count);
    let rest = value | 0;
    for (let position = this.size + count - 1; position >= this.size; position--) {
      const next = (rest / 10) | 0;
      buffer[position] = ZERO + rest - 10 * next;
      rest = next;
    }
    this.size += count;
  }

  private room(size: number): Buffer {
    if (this.size + size > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * (this.size + size));
    return this.buffer;
  }
}
