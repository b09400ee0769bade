enum WireType {
  Varint = 0,
  Fixed64 = 1,
  Delimited = 2,
  Fixed32 = 5,
}

/** Steps through protobuf's wire format without building any message. */
export class WireReader {
  position = 0;

  constructor(readonly bytes: Buffer) {}

  /** Exact up to 2^53. */
  varint(): number {
    const byte = this.bytes[this.position++] ?? 0;
    return byte < 128 ? byte : this.longVarint(byte);
  }

  /** Steps over a tag of one byte, if that comes next and before `end`. */
  takes(tag: number, end: number): boolean {
    const isNext = this.position < end && this.bytes[this.position] === tag;
    if (isNext) this.position++;
    return isNext;
  }

  /** Reads a length and returns where that field ends. */
  fieldEnd(): number {
    const end = this.varint() + this.position;
    if (!(end <= this.bytes.length)) throw new Error('a message is cut short');
    return end;
  }

  skip(tag: number): void {
    const type = tag & 7;
    if (type === WireType.Varint) this.varint();
    else if (type === WireType.Delimited) this.position = this.fieldEnd();
    else this.position += type === WireType.Fixed64 ? 8 : 4;
  }

  /** Moves to the content of the last field with this number before `end`, and returns where that ends. */
  enterLast(number: number, end: number): number | undefined {
    const start = this.position;
    let found: number | undefined;
    while (this.position < end) {
      const tag = this.varint();
      if (tag >>> 3 === number) found = this.position;
      this.skip(tag);
    }
    if (this.position > end) throw new Error('a message is cut short');
    this.position = found ?? start;
    return found === undefined ? undefined : this.fieldEnd();
  }

  /** Its first 28 bits fit a small integer, which keeps positions out of floating point. */
  private longVarint(first: number): number {
    const { bytes } = this;
    let byte = first;
    let low = first & 127;
    for (let shift = 7; byte > 127 && shift < 28; shift += 7) {
      byte = bytes[this.position++] ?? 0;
      low |= (byte & 127) << shift;
    }
    if (byte < 128) return low;
    let value = low;
    for (let scale = 2 ** 28; byte > 127; scale *= 128) {
      if (scale > 2 ** 63) throw new Error('a number is too long');
      byte = bytes[this.position++] ?? 0;
      value += (byte & 127) * scale;
    }
    return value;
  }
}
