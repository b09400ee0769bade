import koffi from 'koffi';
import { BtfExcerpt } from './btf-excerpt.js';
import type { Libbpf } from './libbpf.js';
import type { Pointer } from './libc.js';

const KINDS = { struct: 4, enum: 6, typedef: 8, function: 12, section: 15 } as const;
const ARRAY = 3;
/** A typedef, volatile and const. */
const ALIASES = [8, 9, 10];
const HEADER_WORDS = 3;

export interface Member {
  offset: number;
  size: number;
}

/** A field that is no struct. `path` leads to it, as in "owner.pid" or "buckets.3". */
export interface Leaf extends Member {
  path: string;
}

interface Type {
  name: string;
  kind: number;
  /** A size or another type's ID, depending on the kind. */
  reference: number;
  /** Word `index` of each member, value or parameter, when each takes `width` words. */
  column(width: number, index: number): number[];
}

/** Answers questions about the types of a kernel or a BPF object. */
export class Btf {
  /** By kind and name, since libbpf goes through all the types for each question. */
  private readonly ids = new Map<string, number>();
  private part: BtfExcerpt | undefined;

  constructor(
    private readonly libbpf: Libbpf,
    private readonly handle: Pointer,
  ) {}

  /** Reads raw BTF or an ELF file. Returns undefined and leaves errno set when it cannot. */
  static open(libbpf: Libbpf, path: string): Btf | undefined {
    const handle = libbpf.btf__parse(path, null);
    return handle ? new Btf(libbpf, handle) : undefined;
  }

  close(): void {
    this.part = undefined;
    this.libbpf.btf__free(this.handle);
  }

  /** The one excerpt of these types, which grows. It must not be used after `close`. */
  get excerpt(): BtfExcerpt {
    if (this.part) return this.part;
    const size = new Uint32Array(1);
    const data = this.libbpf.btf__raw_data(this.handle, size);
    this.part = new BtfExcerpt(Buffer.from(koffi.view(data, size[0] ?? 0)), this.libbpf.btf__type_cnt(this.handle));
    return this.part;
  }

  has(kind: keyof typeof KINDS, name: string): boolean {
    return this.find(kind, name) !== undefined;
  }

  hasTracepoint(name: string): boolean {
    return this.has('typedef', `btf_trace_${name}`);
  }

  /** 0 when there is no such function. */
  functionArguments(name: string): number {
    const declaration = this.find('function', name);
    return declaration ? this.type(declaration.reference).column(2, 0).length : 0;
  }

  /** 0 when there is no such tracepoint. */
  tracepointArguments(name: string): number {
    const alias = this.find('typedef', `btf_trace_${name}`);
    const hiddenArguments = 1;
    return alias ? this.type(this.type(alias.reference).reference).column(2, 0).length - hiddenArguments : 0;
  }

  /** Empty when there is no such enum. */
  enumValues(name: string): Map<string, number> {
    const type = this.find('enum', name);
    const values = type?.column(2, 1) ?? [];
    return new Map(type?.column(2, 0).map((offset, index) => [this.text(offset), values[index] ?? 0]));
  }

  /** The named members of a struct, not those inside anonymous ones. Empty when there is no such struct. */
  members(name: string): Map<string, Member> {
    const type = this.find('struct', name);
    if (!type) return new Map();
    const [types, bits] = [type.column(3, 1), type.column(3, 2)];
    const member = (index: number): Member => ({
      offset: ((bits[index] ?? 0) & 0xffffff) / 8,
      size: this.libbpf.btf__resolve_size(this.handle, types[index] ?? 0),
    });
    return new Map(type.column(3, 0).map((offset, index) => [this.text(offset), member(index)]));
  }

  /** The variables of a data section. */
  variables(section: string): Map<string, Member> {
    const type = this.find('section', section);
    if (!type) return new Map();
    const [offsets, sizes] = [type.column(3, 1), type.column(3, 2)];
    const member = (index: number): Member => ({ offset: offsets[index] ?? 0, size: sizes[index] ?? 0 });
    return new Map(type.column(3, 0).map((id, index) => [this.type(id).name, member(index)]));
  }

  /** All that a type is made of. Only an array of 64-bit words or more is taken apart. */
  leaves(id: number, path: string[] = [], offset = 0): Leaf[] {
    if (id === 0) return [];
    const type = this.type(id);
    const sizeOf = (part: number): number => this.libbpf.btf__resolve_size(this.handle, part);
    if (ALIASES.includes(type.kind)) return this.leaves(type.reference, path, offset);
    if (type.kind === KINDS.struct) {
      const [types, bits] = [type.column(3, 1), type.column(3, 2)];
      const start = (index: number): number => offset + ((bits[index] ?? 0) & 0xffffff) / 8;
      return type
        .column(3, 0)
        .flatMap((name, index) => this.leaves(types[index] ?? 0, [...path, this.text(name)], start(index)));
    }
    const [element = 0, , length = 0] = type.kind === ARRAY ? this.words(id, HEADER_WORDS + 3).slice(HEADER_WORDS) : [];
    if (length === 0 || sizeOf(element) < 8) return [{ path: path.join('.'), offset, size: sizeOf(id) }];
    const at = (index: number): Leaf[] => this.leaves(element, [...path, `${index}`], offset + index * sizeOf(element));
    return Array.from({ length }, (_, index) => at(index)).flat();
  }

  private words(id: number, count: number): Uint32Array {
    return koffi.decode(this.libbpf.btf__type_by_id(this.handle, id), 'uint32_t', count) as Uint32Array;
  }

  text(offset: number): string {
    return this.libbpf.btf__name_by_offset(this.handle, offset);
  }

  private find(kind: keyof typeof KINDS, name: string): Type | undefined {
    const key = `${kind} ${name}`;
    const id = this.ids.get(key) ?? this.libbpf.btf__find_by_name_kind(this.handle, name, KINDS[kind]);
    this.ids.set(key, id);
    return id > 0 ? this.type(id) : undefined;
  }

  type(id: number): Type {
    const [name = 0, info = 0, reference = 0] = this.words(id, HEADER_WORDS);
    const length = info & 0xffff;
    return {
      name: this.text(name),
      kind: (info >>> 24) & 0x1f,
      reference,
      column: (width, index) => {
        const all = this.words(id, HEADER_WORDS + length * width);
        return Array.from({ length }, (_, row) => all[HEADER_WORDS + row * width + index] ?? 0);
      },
    };
  }
}
