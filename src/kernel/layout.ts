import { Unsupported } from '../common/errors.js';
import type { Btf, Member } from './btf.js';

export const REINSTALL = 'build or install cgwatch again';

const WIDTHS = { u8: 1, u16: 2, u32: 4, u64: 8, bytes: undefined } as const;
export type Width = keyof typeof WIDTHS;

/** Where a field lies in its record. The type keeps it from being read with another width. */
export type Offset<W extends Width> = number & { readonly width: W };
export type Offsets<Fields extends Record<string, Width>> = { readonly [Name in keyof Fields]: Offset<Fields[Name]> };

export type TypeSource = Pick<Btf, 'members' | 'enumValues'>;

/** The record layouts and enums of one BPF object. What a decoder expects is checked against the object's own BTF. */
export class Layouts {
  private readonly structs = new Map<string, Map<string, Member>>();

  constructor(
    private readonly btf: TypeSource,
    private readonly objectName: string,
  ) {}

  /** The offsets of the named fields. `base` is where the struct lies inside another. */
  struct<const Fields extends Record<string, Width>>(name: string, fields: Fields, base = 0): Offsets<Fields> {
    const offsets = Object.entries(fields).map(([field, width]) => [field, this.field(name, field, width, base)]);
    return Object.fromEntries(offsets) as Offsets<Fields>;
  }

  field<W extends Width>(struct: string, field: string, width: W, base = 0): Offset<W> {
    const member = this.membersOf(struct).get(field);
    if (!member || (WIDTHS[width] ?? member.size) !== member.size) throw this.mismatch(`${width} ${struct}.${field}`);
    return (base + member.offset) as Offset<W>;
  }

  /** False for a field that the pinned records of an earlier release lack. */
  has(struct: string, field: string): boolean {
    return this.membersOf(struct).has(field);
  }

  sizeOf(struct: string, field: string): number {
    const member = this.membersOf(struct).get(field);
    if (!member) throw this.mismatch(`${struct}.${field}`);
    return member.size;
  }

  constant(enumName: string, name: string): number {
    const value = this.btf.enumValues(enumName).get(name);
    if (value === undefined) throw this.mismatch(name);
    return value;
  }

  /** The members that start with `prefix`, named by the rest in lower case. */
  constants(enumName: string, prefix: string): [name: string, value: number][] {
    const members = [...this.btf.enumValues(enumName)].filter(([name]) => name.startsWith(prefix));
    if (members.length === 0) throw this.mismatch(`enum ${enumName}`);
    return members.map(([name, value]) => [name.slice(prefix.length).toLowerCase(), value]);
  }

  private membersOf(struct: string): Map<string, Member> {
    const members = this.structs.get(struct) ?? this.btf.members(struct);
    this.structs.set(struct, members);
    return members;
  }

  private mismatch(what: string): Unsupported {
    return new Unsupported(`${this.objectName} has no ${what}`, `it is from another build; ${REINSTALL}`);
  }
}
