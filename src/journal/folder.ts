import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, messageOf, UserError } from '../common/errors.js';
import { segmentName, segmentNumber } from './format.js';
import { Lane } from './lane.js';

const PAGE = 4096;
const DIGEST_CHUNK = 2 ** 20;

export interface SegmentFile {
  number: number;
  /** Nothing beyond it is read. */
  size: number;
}

/** Reads around bad sectors, which come out as bytes that no frame has. */
async function readPages(handle: FileHandle, buffer: Buffer, offset: number): Promise<Buffer> {
  for (let at = 0; at < buffer.length; ) {
    const length = Math.min(buffer.length - at, PAGE - ((offset + at) % PAGE));
    buffer.fill(0xff, at, at + length);
    await handle.read(buffer, at, length, offset + at).catch(() => {});
    at += length;
  }
  return buffer;
}

/** Reads a journal's files. None stays open between calls, so a reader that stops keeps nothing from retention. */
export class Folder {
  constructor(
    readonly path: string,
    readonly lane = new Lane(),
  ) {}

  pathOf(number: number): string {
    return join(this.path, segmentName(number));
  }

  /** The segments' numbers, in order. */
  async list(): Promise<number[]> {
    const names = await this.lane.run(() => readdir(this.path));
    return names.flatMap((name) => segmentNumber(name) ?? []).sort((a, b) => a - b);
  }

  /** Undefined if it is gone. What is not a regular file is empty. */
  async find(number: number): Promise<(SegmentFile & { modifiedMs: number }) | undefined> {
    try {
      const found = await this.lane.run(() => stat(this.pathOf(number)));
      return { number, size: found.isFile() ? found.size : 0, modifiedMs: Math.max(0, Math.floor(found.mtimeMs)) };
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
  }

  /** Fewer bytes only at the file's end. */
  read(number: number, offset: number, length: number): Promise<Buffer> {
    return this.lane.run(async () => {
      const handle = await open(this.pathOf(number), constants.O_RDONLY | constants.O_NONBLOCK);
      const buffer = Buffer.allocUnsafeSlow(length);
      try {
        let size = 0;
        for (let more = 1; more > 0 && size < length; size += more)
          ({ bytesRead: more } = await handle.read(buffer, size, length - size, offset + size));
        return buffer.subarray(0, size);
      } catch (error) {
        if (codeOf(error) !== 'EIO') throw error;
        return await readPages(handle, buffer, offset);
      } finally {
        await handle.close();
      }
    });
  }

  /** As sha256sum prints it. */
  async digest({ number, size }: SegmentFile): Promise<string> {
    const hash = createHash('sha256');
    for (let offset = 0; offset < size; offset += DIGEST_CHUNK)
      hash.update(await this.read(number, offset, Math.min(DIGEST_CHUNK, size - offset)));
    return hash.digest('hex');
  }
}

/** For the commands: runs `action` on a folder that has a journal, and turns the disk's errors into UserError. */
export async function withFolder<Result>(dir: string, action: (folder: Folder) => Promise<Result>): Promise<Result> {
  const folder = new Folder(dir);
  try {
    if ((await folder.list()).length === 0)
      throw new UserError(`${dir} holds no journal: it has no file such as ${segmentName(1)}`);
    return await action(folder);
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    const advice = { EACCES: '; run as root, or read a copy that you own', ENOTDIR: "; give the journal's folder" };
    throw new UserError(
      `cannot read the journal: ${messageOf(error)}${advice[codeOf(error) as keyof typeof advice] ?? ''}`,
    );
  }
}
