import { closeSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { mapShared } from '../kernel/libc.js';
import type { Note } from '../probing/probe.js';
import type { PinFolder } from './folder.js';

/** The text's size and checksum. */
const HEADER_SIZE = 8;

export function writeChecked(memory: Buffer, json: string): void {
  const size = memory.write(json, HEADER_SIZE);
  memory.writeUInt32LE(size, 0);
  memory.writeUInt32LE(crc32(memory.subarray(HEADER_SIZE, HEADER_SIZE + size)), 4);
}

/** Undefined when the memory is empty or damaged. */
export function readChecked<Content>(memory: Buffer): Content | undefined {
  const text = memory.subarray(HEADER_SIZE, HEADER_SIZE + memory.readUInt32LE(0));
  return text.length > 0 && crc32(text) === memory.readUInt32LE(4) ? JSON.parse(text.toString()) : undefined;
}

/** Makes a new map, which takes the old one's place in one step. */
export function writeNote(folder: PinFolder, name: string, content: unknown): void {
  const json = JSON.stringify(content);
  const size = HEADER_SIZE + Buffer.byteLength(json);
  const { fd } = folder.createMemory(size);
  try {
    const mapping = mapShared(folder.bpffs.libc, fd, 0, size, true);
    writeChecked(Buffer.from(mapping.memory), json);
    mapping.unmap();
    folder.put(name, fd);
  } finally {
    closeSync(fd);
  }
}

export function noteAt<Content>(folder: PinFolder, name: string): Note<Content> {
  const { bpffs } = folder;
  return {
    read() {
      const object = folder.open(name);
      if (!object) return undefined;
      const mapping = bpffs.map(object);
      try {
        return readChecked(Buffer.from(mapping.memory));
      } finally {
        mapping.unmap();
      }
    },
    write(content) {
      try {
        writeNote(folder, name, content);
      } catch (error) {
        folder.onLostNote(error);
      }
    },
  };
}
