// Makes an object ready to be relocated against an excerpt of the kernel's types.
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import type { Btf } from './btf.js';
import type { BtfExcerpt } from './btf-excerpt.js';
import { namedSections } from './elf.js';
import type { Libc } from './libc.js';

// Parts of the header of .BTF.ext, and of a struct bpf_core_relo.
const HEADER = { size: 4, start: 24, length: 28 };
const RELOCATION = { instruction: 0, type: 4, kind: 12, kernelTypeId: 7 };
const IMMEDIATE = 4;
const CLOSE_ON_EXEC = 1;

/**
 * Adds the types that the object's relocations name to the excerpt. Those that ask for a type's ID would get the
 * excerpt's, so they are applied here and taken out of the image.
 */
export function prepareImage(image: Buffer, own: Btf, excerpt: BtfExcerpt): void {
  const section = namedSections(image);
  const extension = section('.BTF.ext');
  const start = extension.readUInt32LE(HEADER.size) + extension.readUInt32LE(HEADER.start);
  const table = extension.subarray(start, start + extension.readUInt32LE(HEADER.length));
  if (table.length === 0) return;
  const kernelIds = new Map<number, number>();
  const add = (id: number): number => {
    const { name, kind } = own.type(id);
    const kernelId = excerpt.add(name.replace(/(?<=[^_])___[^_].*/, ''), kind);
    kernelIds.set(id, kernelId);
    return kernelId;
  };

  // The table is a record's size and then, for each section, its name, a count and that many records.
  const size = table.readUInt32LE(0);
  let end = 4;
  for (let at = 4; at < table.length; ) {
    const [name, count, head] = [table.readUInt32LE(at), table.readUInt32LE(at + 4), end];
    const code = section(own.text(name));
    at += 8;
    end += 8;
    for (const last = at + count * size; at < last; at += size) {
      const id = table.readUInt32LE(at + RELOCATION.type);
      const kernelId = kernelIds.get(id) ?? add(id);
      if (table.readUInt32LE(at + RELOCATION.kind) === RELOCATION.kernelTypeId)
        code.writeUInt32LE(kernelId, table.readUInt32LE(at + RELOCATION.instruction) + IMMEDIATE);
      else end += table.copy(table, end, at, at + size);
    }
    table.writeUInt32LE(name, head);
    table.writeUInt32LE((end - head - 8) / size, head + 4);
    if (end === head + 8) end = head;
  }
  extension.writeUInt32LE(end > 4 ? end : 0, HEADER.length);
}

/** What libbpf is to read: an object and the kernel's types. */
export interface Inputs {
  object: string;
  types: string;
  close(): void;
}

/** The two as files in memory. Throws if the object is damaged, or if this process may not make or reopen such files. */
export function excerptedInputs(libc: Libc, path: string, own: Btf, excerpt: BtfExcerpt): Inputs {
  const image = readFileSync(path);
  prepareImage(image, own, excerpt);
  const descriptors: number[] = [];
  const close = (): void => {
    for (const fd of descriptors) closeSync(fd);
  };
  const inMemory = (bytes: Buffer): string => {
    const fd = libc.memfd_create('cgwatch', CLOSE_ON_EXEC);
    if (fd >= 0) descriptors.push(fd);
    writeFileSync(fd, bytes);
    closeSync(openSync(`/proc/self/fd/${fd}`, 'r'));
    return `/proc/self/fd/${fd}`;
  };
  try {
    return { object: inMemory(image), types: inMemory(excerpt.bytes), close };
  } catch (error) {
    close();
    throw error;
  }
}
