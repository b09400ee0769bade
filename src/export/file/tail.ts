import type { FileHandle } from 'node:fs/promises';
import { type Cursor, parseCursor } from '../../events/cursor.js';

/** Longer than any line of an event. */
const LONGEST_LINE = 2 ** 20;
const LINE_START = '{"cursor":"';

export interface Tail {
  /** Of the last whole line, if that is an event. */
  cursor: Cursor | undefined;
  /** The size that the file has without what a crash left of a line. */
  soundSize: number;
  /** It ends in the middle of a line that is not an event, and so is not the agent's to remove. */
  isForeign: boolean;
}

async function textBefore(file: FileHandle, end: number, length: number): Promise<string> {
  const start = Math.max(0, end - length);
  const { buffer, bytesRead } = await file.read(Buffer.alloc(end - start), 0, end - start, start);
  return buffer.toString('latin1', 0, bytesRead);
}

/** A power cut can leave a file longer than what reached the disk, and the rest reads as zeros. */
async function sizeWithoutZeros(file: FileHandle, size: number): Promise<number> {
  for (let end = size; end > 0; end -= LONGEST_LINE) {
    const text = await textBefore(file, end, LONGEST_LINE);
    let { length } = text;
    while (text.charCodeAt(length - 1) === 0) length--;
    if (length > 0) return Math.max(0, end - LONGEST_LINE) + length;
  }
  return 0;
}

export async function readTail(file: FileHandle): Promise<Tail> {
  const { size } = await file.stat();
  const end = await sizeWithoutZeros(file, size);
  const text = await textBefore(file, end, 2 * LONGEST_LINE);
  const whole = text.lastIndexOf('\n') + 1;
  const rest = text.slice(whole);
  if (!LINE_START.startsWith(rest.slice(0, LINE_START.length)))
    return { cursor: undefined, soundSize: size, isForeign: true };
  const line = text.slice(text.lastIndexOf('\n', whole - 2) + 1, whole);
  const cursor = line.startsWith(LINE_START) ? parseCursor(line.split('"', 4)[3] ?? '') : undefined;
  return { cursor, soundSize: end - rest.length, isForeign: false };
}
