import koffi from 'koffi';
import type { Libbpf } from '../libbpf.js';
import type { Pointer } from '../libc.js';

const [ARRAY, STRUCT, UNION] = [3, 4, 5];
/** A typedef, volatile, const, restrict and a type tag. */
const ALIASES = [8, 9, 10, 11, 18];
const HEADER_WORDS = 3;
const MOST_LEVELS = 32;

/** A part of a map's key. */
export interface KeyField {
  /** As in "socket.port". Empty when the key is no struct. */
  name: string;
  offset: number;
  size: number;
  /** Whether it is an array, a union or a run of bit fields, which several labels may share. */
  isDivisible: boolean;
}

/** The fields of a key's type in order, with those of inner structs in their place. */
export function keyFields(libbpf: Libbpf, btf: Pointer, keyType: number): KeyField[] {
  const fields: KeyField[] = [];
  const addBits = (name: string, firstBit: number, bits: number): void => {
    const [offset, end] = [firstBit >> 3, Math.ceil((firstBit + bits) / 8)];
    const last = fields.at(-1);
    if (last && last.offset + last.size > offset) last.size = end - last.offset;
    else fields.push({ name, offset, size: end - offset, isDivisible: true });
  };
  const add = (id: number, name: string, offset: number, level: number): void => {
    const type: Pointer | null = level < MOST_LEVELS ? libbpf.btf__type_by_id(btf, id) : null;
    if (!type) return;
    const words = (count: number): Uint32Array => koffi.decode(type, 'uint32_t', HEADER_WORDS + count) as Uint32Array;
    const [, info = 0, reference = 0] = words(0);
    const kind = (info >>> 24) & 0x1f;
    if (ALIASES.includes(kind)) add(reference, name, offset, level + 1);
    else if (kind === STRUCT) {
      const members = words(3 * (info & 0xffff));
      for (let at = HEADER_WORDS; at < members.length; at += 3) {
        const [text = 0, member = 0, place = 0] = members.subarray(at);
        const path = [name, libbpf.btf__name_by_offset(btf, text)].filter(Boolean).join('.');
        const [bit, bits] = [8 * offset + (place & 0xffffff), place >>> 24];
        if (bits > 0) addBits(path, bit, bits);
        else add(member, path, bit / 8, level + 1);
      }
    } else {
      const size = libbpf.btf__resolve_size(btf, id);
      if (size > 0) fields.push({ name, offset, size, isDivisible: kind === ARRAY || kind === UNION });
    }
  };
  if (keyType > 0) add(keyType, '', 0, 0);
  return fields;
}
