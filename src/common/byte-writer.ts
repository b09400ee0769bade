const ZERO = 48;
/** Up to this length, copying ASCII by hand beats a call into Node. */
const SHORT_TEXT = 48;

/** Appends to a buffer that grows as needed, making no strings or arrays on the way. */
export class ByteWriter {
  buffer: Buffer;
  size = 0;

  constructor(capacity: number) {
    this.buffer = Buffer.allocUnsafeSlow(capacity);
  }

  byte(value: number): void {
    this.room(1)[this.size++] = value;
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

  protected paddedDigits(value: number, count: number): void {
    const buffer = this.room(count);
    let rest = value | 0;
    for (let position = this.size + count - 1; position >= this.size; position--) {
      const next = (rest / 10) | 0;
      buffer[position] = ZERO + rest - 10 * next;
      rest = next;
    }
    this.size += count;
  }

  protected room(size: number): Buffer {
    if (this.size + size > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * (this.size + size));
    return this.buffer;
  }
}
