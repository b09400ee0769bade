import { NAME_SIZE, type Name, nameAt } from '../common/name.js';
import { ADDRESS_SIZE, AddressCache } from './address-cache.js';
import type { Offset } from './layout.js';

export class MalformedRecord extends Error {}

const ALL_ONES = 0xffffffff;

export interface NumberField {
  offset: Offset<'u64'>;
  place: number;
  divisor: number;
}

/** A window on one record in a larger buffer. It is moved from record to record, so keep values, never the view. */
export class RecordView {
  private readonly data: DataView;
  private start = 0;
  size = 0;
  private addresses: AddressCache | undefined;

  constructor(private readonly buffer: Buffer) {
    this.data = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  }

  moveTo(start: number, size: number): this {
    this.start = start;
    this.size = size;
    return this;
  }

  u8(offset: Offset<'u8' | 'bytes'>, index = 0): number {
    return this.data.getUint8(this.locate(offset + index, 1));
  }

  /** `base` is where the field's struct starts, if that differs from record to record. */
  u16(offset: Offset<'u16'>, base = 0): number {
    return this.data.getUint16(this.locate(base + offset, 2), true);
  }

  u32(offset: Offset<'u32' | 'bytes'>, index = 0, base = 0): number {
    return this.data.getUint32(this.locate(base + offset + 4 * index, 4), true);
  }

  /** Exact up to 2^53, which no count or cgroup ID reaches. A value marked ABSENT is NaN. */
  u64(offset: Offset<'u64'>, base = 0): number {
    const position = this.locate(base + offset, 8);
    const low = this.data.getUint32(position, true);
    const high = this.data.getUint32(position + 4, true);
    if (high === 0) return low;
    return high === ALL_ONES && low === ALL_ONES ? Number.NaN : high * 2 ** 32 + low;
  }

  /** Copies each of these fields that is not ABSENT to its place in `values`. */
  copyNumbers(fields: readonly NumberField[], values: number[]): void {
    const { data } = this;
    for (let index = 0; index < fields.length; index++) {
      const { offset, place, divisor } = fields[index] as NumberField;
      const position = this.locate(offset, 8);
      const high = data.getInt32(position + 4, true);
      const low = data.getInt32(position, true);
      if ((high & low) !== -1) values[place] = ((high >>> 0) * 2 ** 32 + (low >>> 0)) / divisor;
    }
  }

  /** The 64-bit word with this index. */
  word(index: number): number {
    return this.u64((8 * index) as Offset<'u64'>);
  }

  /** `size` bytes as a raw string, starting `skip` bytes into the field. */
  raw(offset: Offset<'bytes'>, size: number, skip = 0): string {
    const position = this.locate(offset + skip, size);
    return this.buffer.toString('latin1', position, position + size);
  }

  /** `size` bytes of the field, which change when the view moves on. */
  bytes(offset: Offset<'bytes'>, size: number): Buffer {
    const position = this.locate(offset, size);
    return this.buffer.subarray(position, position + size);
  }

  /** A task's or a program's. */
  name(offset: Offset<'bytes'>): Name {
    return nameAt(this.data, this.locate(offset, NAME_SIZE));
  }

  /** An IPv6 address, or an IPv4 one that is mapped to one, as text. */
  address(offset: Offset<'bytes'>): string {
    this.addresses ??= new AddressCache();
    return this.addresses.at(this.data, this.locate(offset, ADDRESS_SIZE));
  }

  copy(): Buffer {
    return Buffer.from(this.buffer.subarray(this.start, this.start + this.size));
  }

  private locate(offset: number, size: number): number {
    if (size < 0 || offset + size > this.size) this.reject(offset, size);
    return this.start + offset;
  }

  /** Apart from `locate`, so that that stays small enough to inline. */
  private reject(offset: number, size: number): never {
    throw new MalformedRecord(`a record of ${this.size} bytes has no ${size} at offset ${offset}`);
  }
}
