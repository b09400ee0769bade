import { type FileHandle, open, readdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { Cursor } from '../../events/cursor.js';
import type { Lane } from '../../journal/lane.js';
import { readTail } from './tail.js';

const SUFFIX = /^\.(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d\.\d{3})Z(\.gz)?$/;
/** A file is compressed this much at a time, each as a member of the gzip file, so that the live file gets its turns. */
const CHUNK = 2 ** 20;

export interface Rotation {
  path: string;
  keep: number;
  compresses: boolean;
  mode: number;
}

interface Rotated {
  path: string;
  timeMs: number;
  isCompressed: boolean;
}

/** The files that were the live one. Each is named for the time of its rotation, and keeps that name. */
export class RotatedFiles {
  constructor(
    private readonly rotation: Rotation,
    private readonly lane: Lane,
  ) {}

  /** Renames the live file. The names stay in order even if the clock steps back. Call it in the lane. */
  async add(): Promise<void> {
    const timeMs = Math.max(Date.now(), ((await this.list()).at(-1)?.timeMs ?? 0) + 1);
    const { path } = this.rotation;
    await rename(path, `${path}.${new Date(timeMs).toISOString().replace(/[-:]/g, '')}`);
  }

  /** The last event in the newest. Call it in the lane. */
  async lastCursor(): Promise<Cursor | undefined> {
    const newest = (await this.list()).at(-1);
    if (!newest || newest.isCompressed) return undefined;
    const file = await open(newest.path);
    return (await readTail(file).finally(() => file.close())).cursor;
  }

  /** Removes those beyond the count. Call it in the lane. */
  async prune(): Promise<void> {
    const files = await this.list();
    const kept = [...new Set(files.map(({ timeMs }) => timeMs))].slice(-this.rotation.keep);
    for (const { path, timeMs } of files) if (!kept.includes(timeMs)) await rm(path, { force: true });
  }

  /** Leaves the newest as it is, since a log shipper may still be reading that. */
  async compress(): Promise<void> {
    const { lane, rotation } = this;
    // Hidden, so that no shipper's pattern matches it.
    const draft = join(dirname(rotation.path), `.${basename(rotation.path)}.compressing`);
    try {
      while (rotation.compresses) {
        const files = await lane.run(() => this.list());
        const next = files.slice(0, -1).findLast(({ isCompressed }) => !isCompressed);
        if (!next) break;
        await this.compressOne(next.path, draft);
      }
    } finally {
      await lane.run(() => rm(draft, { force: true }));
    }
  }

  private async compressOne(path: string, draft: string): Promise<void> {
    const { lane } = this;
    const { mode } = this.rotation;
    const handles: FileHandle[] = [];
    try {
      const [source, target] = await lane.run(async () => {
        await rm(draft, { force: true });
        handles.push(await open(path));
        handles.push(await open(draft, 'wx', mode));
        return handles as [FileHandle, FileHandle];
      });
      const buffer = Buffer.allocUnsafeSlow(CHUNK);
      for (let length = CHUNK; length > 0; ) {
        ({ bytesRead: length } = await lane.run(() => source.read(buffer, 0, CHUNK)));
        const packed = await promisify(gzip)(buffer.subarray(0, length), { level: 3, chunkSize: CHUNK / 4 });
        await lane.run(() => target.writeFile(packed));
      }
      await lane.run(async () => {
        await target.chmod(mode);
        await target.datasync();
        await rename(draft, `${path}.gz`);
        await rm(path, { force: true });
        // It may have been pruned meanwhile.
        await this.prune();
      });
    } finally {
      for (const handle of handles) await handle.close();
    }
  }

  /** Oldest first. */
  private async list(): Promise<Rotated[]> {
    const [folder, name] = [dirname(this.rotation.path), basename(this.rotation.path)];
    return (await readdir(folder)).sort().flatMap((other) => {
      const suffix = other.startsWith(name) ? other.slice(name.length) : '';
      const timeMs = SUFFIX.test(suffix) ? Date.parse(suffix.replace(SUFFIX, '$1-$2-$3T$4:$5:$6Z')) : Number.NaN;
      return timeMs >= 0 ? { path: join(folder, other), timeMs, isCompressed: other.endsWith('.gz') } : [];
    });
  }
}
