const ZERO = 48;
/** Up to this length, copying ASCII by hand beats a call into Node. */
const SHORT_TEXT = 24;

/** A short text that is written often, four bytes at a time. */
export class Word {
  readonly length: number;
  readonly quads: Int32Array;

  constructor(text: string) {
    this.length = Buffer.byteLength(text);
    this.quads = new Int32Array(Math.ceil(this.length / 4));
    Buffer.from(this.quads.buffer).write(text);
  }
}

/** Appends to a buffer that grows as needed, making no strings or arrays on the way. */
export class ByteWriter {
  buffer: Buffer;
  size = 0;
  /** Of `buffer`. */
  protected view: DataView;

  constructor(private capacity: number) {
    this.buffer = Buffer.allocUnsafeSlow(capacity);
    this.view = new DataView(this.buffer.buffer);
  }

  byte(value: number): void {
    this.room(1)[this.size++] = value;
  }

  bytes(bytes: Uint8Array): void {
    this.room(bytes.length).set(bytes, this.size);
    this.size += bytes.length;
  }

  word({ length, quads }: Word): void {
    const view = this.viewWithRoom(length + 3);
    const { size } = this;
    for (let index = 0; index < quads.length; index++) view.setInt32(size + 4 * index, quads[index] ?? 0, true);
    this.size += length;
  }

  text(text: string): void {
    const { length } = text;
    const view = this.viewWithRoom(3 * length);
    const { size } = this;
    let seen = 128;
    if (length <= SHORT_TEXT) {
      seen = 0;
      for (let index = 0; index < length; index++) {
        const code = text.charCodeAt(index);
        view.setUint8(size + index, code);
        seen |= code;
      }
    }
    this.size += seen < 128 ? length : this.buffer.write(text, size);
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

  /** For writing up to that many bytes from `size` on. */
  viewWithRoom(size: number): DataView {
    if (this.size + size > this.capacity) this.grow(size);
    return this.view;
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
    if (this.size + size > this.capacity) this.grow(size);
    return this.buffer;
  }

  /** Apart from `room`, so that that stays small enough to inline. What is not yet written takes no memory. */
  private grow(size: number): void {
    this.capacity = 2 * (this.size + size);
    const buffer = Buffer.allocUnsafeSlow(this.capacity);
    this.buffer.copy(buffer, 0, 0, this.size);
    this.buffer = buffer;
    this.view = new DataView(buffer.buffer);
  }
}
