import { textOf } from './text.js';

export const NAME_SIZE = 16;
const EACH_BYTE = 0x01010101;
const HIGH_BITS = 0x80808080 | 0;
const BACKSLASHES = 92 * EACH_BYTE;

/** Up to 16 characters of ASCII, in four little-endian words. What follows them there means nothing. */
export class PackedName {
  constructor(
    readonly length: number,
    readonly a: number,
    readonly b: number,
    readonly c: number,
    readonly d: number,
  ) {}

  toString(): string {
    const view = new DataView(new ArrayBuffer(NAME_SIZE));
    this.copyTo(view, 0);
    return rawAt(view, 0, this.length);
  }

  /** It needs room for all four words. */
  copyTo(view: DataView, start: number): void {
    view.setInt32(start, this.a, true);
    view.setInt32(start + 4, this.b, true);
    view.setInt32(start + 8, this.c, true);
    view.setInt32(start + 12, this.d, true);
  }
}

/** A task's name, as text. Every event has one, which is cheaper to copy than to make a string of. An empty one is ''. */
export type Name = PackedName | string;

function rawAt({ buffer, byteOffset }: DataView, start: number, length: number): string {
  return Buffer.from(buffer, byteOffset + start, length).toString('latin1');
}

/** How many bytes of a word come before the first that is NUL, a backslash or beyond ASCII. */
function plainBytes(word: number): number {
  const stops = (word | (word - EACH_BYTE) | ((word ^ BACKSLASHES) - EACH_BYTE)) & HIGH_BITS;
  return (32 - Math.clz32(~stops & (stops - 1))) >> 3;
}

/** Reads a name that ends in a NUL or fills its field. */
export function nameAt(view: DataView, start: number): Name {
  const a = view.getInt32(start, true);
  const b = view.getInt32(start + 4, true);
  const c = view.getInt32(start + 8, true);
  const d = view.getInt32(start + 12, true);
  let length = plainBytes(a);
  if (length === 4) length += plainBytes(b);
  if (length === 8) length += plainBytes(c);
  if (length === 12) length += plainBytes(d);
  if (length > 0 && (length === NAME_SIZE || view.getUint8(start + length) === 0))
    return new PackedName(length, a, b, c, d);
  return textOf(rawAt(view, start, NAME_SIZE).split('\0', 1).join());
}
