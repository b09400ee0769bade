import { constants } from 'node:fs';
import { type FileHandle, lstat, mkdir, open } from 'node:fs/promises';
import { constants as system } from 'node:os';
import { dirname } from 'node:path';
import koffi from 'koffi';
import { codeOf } from '../../common/errors.js';
import type { Cursor } from '../../events/cursor.js';
import { tryLock } from '../../journal/system.js';
import { readTail } from './tail.js';

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = constants;
const KEEP_SIZE = 1;
const fallocate = koffi.load(null).func('int fallocate(int, int, int64_t, int64_t)');

/** The file is the wrong one, not its disk. */
export class Unfit extends Error {}

export class Taken extends Unfit {
  constructor() {
    super('another agent writes to it');
  }
}

/** False if the disk has no room for it. A file system that cannot tell is taken to have. */
function reserve(fd: number, offset: number, length: number): Promise<boolean> {
  const { ENOSPC, EDQUOT } = system.errno;
  return new Promise((resolve) =>
    fallocate.async(fd, KEEP_SIZE, offset, length, (_: unknown, result: number) =>
      resolve(result === 0 || ![ENOSPC, EDQUOT].includes(koffi.errno())),
    ),
  );
}

/** The file that is being appended to. It ends in a whole line whenever no call is under way. */
export class LiveFile {
  /** Of its last line when it was opened. */
  cursor: Cursor | undefined;
  /** What opening it removed. */
  tornBytes = 0;

  private constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  /** Makes it if it is missing, and removes half a line from its end. */
  static async open(path: string, mode: number): Promise<LiveFile> {
    // Whoever may read the files may list their folder.
    await mkdir(dirname(path), { recursive: true, mode: mode | ((mode & 0o444) >> 2) });
    const found = await lstat(path).catch(() => undefined);
    if (found?.isSymbolicLink())
      throw new Unfit('it is a symbolic link, which rotation would move; name the file itself');
    if (found && !found.isFile()) throw new Unfit('it is not a regular file');
    const file = new LiveFile(path, await open(path, O_RDWR | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK, mode));
    try {
      await file.prepare(mode);
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** Undefined if the path no longer leads to it. Another program may have emptied it, so the size is not remembered. */
  async size(): Promise<number | undefined> {
    const own = await this.handle.stat();
    try {
      const named = await lstat(this.path);
      return named.ino === own.ino && named.dev === own.dev ? own.size : undefined;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw error;
    }
  }

  /**
   * Appends as many of the lines as it can, and resolves to their length. The room is reserved first, since a log shipper
   * may have read what a short write left by the time that is cut off again.
   */
  async append(lines: Buffer, size: number): Promise<number> {
    const { handle } = this;
    if (!(await reserve(handle.fd, size, lines.length))) throw new Error('ENOSPC: no space left on device');
    const { bytesWritten } = await handle.write(lines);
    if (bytesWritten === lines.length) return bytesWritten;
    const whole = lines.subarray(0, bytesWritten).lastIndexOf('\n') + 1;
    await handle.truncate((await handle.stat()).size - (bytesWritten - whole));
    if (whole === 0) throw new Error('there is no room for a whole line');
    return whole;
  }

  sync(): Promise<void> {
    return this.handle.datasync();
  }

  close(): Promise<void> {
    return this.handle.close().catch(() => {});
  }

  private async prepare(mode: number): Promise<void> {
    const { handle } = this;
    if (!(await tryLock(handle.fd))) throw new Taken();
    const stats = await handle.stat();
    if ((stats.mode & 0o777) !== mode) await handle.chmod(mode);
    const { cursor, soundSize, isForeign } = await readTail(handle);
    this.cursor = cursor;
    this.tornBytes = stats.size - soundSize;
    if (this.tornBytes > 0) await handle.truncate(soundSize);
    if (isForeign) await handle.write('\n');
  }
}
