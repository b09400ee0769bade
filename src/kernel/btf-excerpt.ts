// For each type that an object names, libbpf searches all of the kernel's, which was half of a start. So it is given only
// the types that have been asked for and what they are made of.

const HEADER_SIZE = 24;
const [INT, POINTER, ARRAY, STRUCT, UNION, ENUM, TYPEDEF, ENUM64] = [1, 2, 3, 4, 5, 6, 8, 19];
/** A typedef, volatile, const, restrict and a tag. */
const ALIASES = [TYPEDEF, 9, 10, 11, 18];
/** By kind: the words that follow a type's three, and the words of each of its members. */
const TAIL_WORDS = [0, 1, 0, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 0];
const MEMBER_WORDS = [0, 0, 0, 0, 3, 3, 2, 0, 0, 0, 0, 0, 0, 2, 0, 3, 0, 0, 0, 3];
/** The kinds that a relocation can name. */
const NAMED = (1 << INT) | (1 << STRUCT) | (1 << UNION) | (1 << ENUM) | (1 << TYPEDEF) | (1 << ENUM64);

const kindOf = (info: number): number => (info >>> 24) & 0x1f;
const wordsOf = (info: number): number =>
  3 + (TAIL_WORDS[kindOf(info)] ?? Number.NaN) + (MEMBER_WORDS[kindOf(info)] ?? 0) * (info & 0xffff);

/** Some of the types in raw BTF, under new IDs. Pointers lead nowhere, since no relocation follows one. */
export class BtfExcerpt {
  private readonly words: Uint32Array;
  private readonly strings: Buffer;
  /** By ID in the whole: where the type starts, and the first three bytes of its name if it can be asked for. */
  private readonly starts: Uint32Array;
  private readonly prefixes: Uint32Array;
  private readonly found = new Map<string, number[]>();
  private readonly newIds = new Map([[0, 0]]);
  private readonly types: number[] = [];
  private text = '\0';

  /** `whole` must last as long as this. Throws RangeError if it has a kind of type that is unknown here. */
  constructor(whole: Buffer, typeCount: number) {
    const part = (field: number): Buffer => {
      const start = whole.readUInt32LE(4) + whole.readUInt32LE(field);
      return whole.subarray(start, start + whole.readUInt32LE(field + 4));
    };
    const [types, strings] = [part(8), part(16)];
    const words = new Uint32Array(types.buffer, types.byteOffset, types.length / 4);
    const [starts, prefixes] = [new Uint32Array(typeCount), new Uint32Array(typeCount)];
    let at = 0;
    for (let id = 1; id < typeCount; id++) {
      const info = words[at + 1] ?? 0;
      const name = words[at] ?? 0;
      starts[id] = at;
      if (name && (NAMED >>> kindOf(info)) & 1)
        prefixes[id] = (strings[name] ?? 0) | ((strings[name + 1] ?? 0) << 8) | ((strings[name + 2] ?? 0) << 16);
      at += wordsOf(info);
    }
    if (at !== words.length) throw new RangeError('the BTF has an unknown kind of type');
    [this.words, this.strings, this.starts, this.prefixes] = [words, strings, starts, prefixes];
  }

  /** Adds every type of this name, and returns the ID that the first of that kind has in the whole, or 0. */
  add(name: string, kind: number): number {
    const ids = this.found.get(name) ?? this.search(name);
    this.found.set(name, ids);
    this.include(ids);
    return ids.find((id) => kindOf(this.words[(this.starts[id] ?? 0) + 1] ?? 0) === kind) ?? 0;
  }

  /** As raw BTF. */
  get bytes(): Buffer {
    const size = 4 * this.types.length;
    const header = [0x1eb9f, HEADER_SIZE, 0, size, size, this.text.length];
    return Buffer.concat([
      ...[header, this.types].map((words) => Buffer.from(Uint32Array.from(words).buffer)),
      Buffer.from(this.text, 'latin1'),
    ]);
  }

  private search(name: string): number[] {
    const { prefixes } = this;
    const prefix = Buffer.from(`${name}\0\0\0`, 'latin1').readUIntLE(0, 3);
    const ids: number[] = [];
    for (let id = prefixes.indexOf(prefix, 1); id > 0; id = prefixes.indexOf(prefix, id + 1)) {
      const start = this.words[this.starts[id] ?? 0] ?? 0;
      if (this.strings[start + name.length] === 0 && this.nameAt(start) === name) ids.push(id);
    }
    return ids;
  }

  private nameAt(offset: number): string {
    return this.strings.toString('latin1', offset, this.strings.indexOf(0, offset));
  }

  private include(roots: readonly number[]): void {
    const { newIds } = this;
    const queue: number[] = [];
    const renumber = (id = 0): number => {
      if (!newIds.has(id)) {
        newIds.set(id, newIds.size);
        queue.push(id);
      }
      return newIds.get(id) ?? 0;
    };
    const rename = (offset = 0): number => {
      if (offset === 0) return 0;
      const start = this.text.length;
      this.text += `${this.nameAt(offset)}\0`;
      return start;
    };
    for (const id of roots) renumber(id);
    for (const id of queue) {
      const start = this.starts[id] ?? 0;
      const info = this.words[start + 1] ?? 0;
      const [kind, type] = [kindOf(info), this.words.slice(start, start + wordsOf(info))];
      type[0] = rename(type[0]);
      if (kind === POINTER) type[2] = 0;
      if (ALIASES.includes(kind)) type[2] = renumber(type[2]);
      if (kind === ARRAY) type.set([renumber(type[3]), renumber(type[4])], 3);
      const step = MEMBER_WORDS[kind] ?? 0;
      for (let at = 3; step > 0 && at < type.length; at += step) {
        type[at] = rename(type[at]);
        if (kind === STRUCT || kind === UNION) type[at + 1] = renumber(type[at + 1]);
      }
      for (const word of type) this.types.push(word);
    }
  }
}
