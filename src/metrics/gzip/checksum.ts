import { crc32 } from 'node:zlib';

/** CRC-32 is linear, so that of two texts together follows from theirs and the length of the second. */

/** For a checksum with its bits inverted, by its low byte XOR the next byte of text. */
export const BYTE_STEPS = Int32Array.from({ length: 256 }, (_, byte) => ~crc32(Uint8Array.of(byte), 0xffffffff));

/** By length: what each of a checksum's eight nibbles becomes when that many bytes follow. */
const shifts: (Int32Array | undefined)[] = [];

/** The checksum of bytes that will be given to `joined`. Each length takes 512 bytes for good, so bound them. */
export function prepare(bytes: Uint8Array): number {
  const { length } = bytes;
  while (shifts.length <= length) shifts.push(undefined);
  shifts[length] ??= shiftBy(length);
  return crc32(bytes) | 0;
}

function shiftBy(length: number): Int32Array {
  const [factor, table] = [factorFor(length), new Int32Array(8 * 16)];
  for (let bit = 0; bit < 32; bit++) {
    const start = 16 * (bit >> 2);
    const low = 1 << (bit & 3);
    const moved = product(1 << bit, factor);
    for (let rest = 0; rest < low; rest++) table[start + low + rest] = moved ^ (table[start + rest] as number);
  }
  return table;
}

export function joined(first: number, second: number, secondLength: number): number {
  const shift = shifts[secondLength] as Int32Array;
  return (
    second ^
    (shift[first & 15] as number) ^
    (shift[16 + ((first >> 4) & 15)] as number) ^
    (shift[32 + ((first >> 8) & 15)] as number) ^
    (shift[48 + ((first >> 12) & 15)] as number) ^
    (shift[64 + ((first >> 16) & 15)] as number) ^
    (shift[80 + ((first >> 20) & 15)] as number) ^
    (shift[96 + ((first >> 24) & 15)] as number) ^
    (shift[112 + (first >>> 28)] as number)
  );
}

/** CRC-32's, with the lowest power in the highest bit. */
const POLYNOMIAL = 0xedb88320 | 0;
const [ONE, ONE_BYTE] = [1 << 31, 1 << 23];

function product(first: number, second: number): number {
  let result = 0;
  for (let rest = first, term = second; rest !== 0; rest <<= 1) {
    if (rest < 0) result ^= term;
    term = (term >>> 1) ^ (-(term & 1) & POLYNOMIAL);
  }
  return result;
}

/** By the bit of a length, the factor for that many bytes. */
const FACTORS = [ONE_BYTE];
for (let factor = ONE_BYTE; FACTORS.length < 31; FACTORS.push(factor)) factor = product(factor, factor);

/** What a checksum is multiplied by when this many bytes follow. */
export function factorFor(length: number): number {
  return FACTORS.reduce((total, factor, bit) => ((length >> bit) & 1 ? product(total, factor) : total), ONE);
}

/** The same as `joined` for any length, but slower. */
export function followedBy(first: number, second: number, factor: number): number {
  return product(first, factor) ^ second;
}
