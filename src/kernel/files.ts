import { fstatSync } from 'node:fs';
import { constants } from 'node:os';
import { type Libc, lastErrno, O_CLOEXEC } from './libc.js';

const { ENOENT, ENODEV, ESRCH, EOPNOTSUPP, EMFILE, ENFILE } = constants.errno;
/** A cgroup, controller or process that is gone, or a feature that is off. */
const MERELY_ABSENT = new Set([ENOENT, ENODEV, ESRCH, EOPNOTSUPP]);
const RLIMIT_NOFILE = 7;
const CURRENT_FOLDER = -100;
/** Descriptors left for sockets, BPF objects and files read once. */
const RESERVED_DESCRIPTORS = 512;
/** Each open file keeps a page of kernel memory, to save a few microseconds of each scrape. */
const MOST_HELD = 256;
/** The kernel fills a page at a time with whole lines, so a shorter read means that the file has ended. */
const SURELY_LAST_READ = 2048;
/** Of struct statx: its size, the mask for the time of modification, and where that time is. */
const STATUS = { size: 256, modified: 0x40, seconds: 112, nanoseconds: 120 };

export const NOT_OPEN = -1;
export const ABSENT = -1;

/** Reads the kernel's small files into one buffer. Unlike `node:fs` it costs no exception when one is missing. */
export class KernelFiles {
  /** The last file read. */
  content = Buffer.alloc(16 * 1024);
  /** Its inode number, if `readHeld` was asked for that and had to open it. NaN otherwise, and maybe for an empty file. */
  inode = Number.NaN;
  held = 0;
  /** Reads that failed for a reason other than absence. */
  errors = 0;
  /** Why the last read that failed did. */
  errno = 0;
  private budget: number;
  private readonly status = Buffer.alloc(STATUS.size);
  private readonly mounts = new Map<string, number>();

  constructor(private readonly libc: Libc) {
    const limits = new BigUint64Array(2);
    libc.getrlimit(RLIMIT_NOFILE, limits);
    this.budget = Math.min(MOST_HELD, Number(limits[0]) - RESERVED_DESCRIPTORS);
  }

  /** Reads the file at a raw path into `content` and returns its size, or ABSENT. */
  read(path: string): number {
    const fd = this.open(path, CURRENT_FOLDER);
    if (fd === NOT_OPEN) return ABSENT;
    const size = this.readFrom(fd);
    this.libc.close(fd);
    return size;
  }

  /**
   * The same for a cgroup's file. While the budget lasts it stays open, in `descriptors[slot]`, for the next time.
   */
  readHeld(descriptors: number[], slot: number, mount: string, cgroup: string, name: string, identify = false): number {
    this.inode = Number.NaN;
    const known = descriptors[slot] ?? NOT_OPEN;
    if (known !== NOT_OPEN) {
      const size = this.readFrom(known);
      if (size !== ABSENT) return size;
      this.releaseSlot(descriptors, slot);
    }
    const folder = this.folderOf(mount);
    if (folder === NOT_OPEN) return ABSENT;
    const fd = this.open(`.${cgroup}/${name}`, folder);
    if (fd === NOT_OPEN) return ABSENT;
    descriptors[slot] = fd;
    this.held++;
    const size = this.readFrom(fd);
    const keeps = this.held <= this.budget;
    if (identify && (keeps || size > 0)) this.inode = fstatSync(fd).ino;
    if (!keeps) this.releaseSlot(descriptors, slot);
    return size;
  }

  /** When a path below the mount point was last modified, in wall seconds. NaN if it is not there. */
  modifiedSeconds(mount: string, path: string): number {
    const { status } = this;
    const folder = this.folderOf(mount);
    if (!this.setPath(`.${path}`) || this.libc.statx(folder, this.content, STATUS.modified, status) < 0)
      return Number.NaN;
    return status.readUInt32LE(STATUS.seconds) + status.readUInt32LE(STATUS.nanoseconds) / 1e9;
  }

  /** Gives `use` a descriptor of a path below the mount point, unless it is not there. */
  withOpen<Result>(mount: string, path: string, use: (fd: number) => Result): Result | undefined {
    const fd = this.open(`.${path}`, this.folderOf(mount));
    if (fd === NOT_OPEN) return undefined;
    try {
      return use(fd);
    } finally {
      this.libc.close(fd);
    }
  }

  release(descriptors: number[]): void {
    for (const slot of descriptors.keys()) this.releaseSlot(descriptors, slot);
  }

  /** The whole file as a raw string. */
  readText(path: string): string | undefined {
    const size = this.read(path);
    return size === ABSENT ? undefined : this.content.toString('latin1', 0, size);
  }

  readLink(path: string): string | undefined {
    const size = this.libc.readlink(path, this.content, this.content.length);
    if (size < 0) this.errno = lastErrno();
    return size < 0 ? undefined : this.content.toString('latin1', 0, size);
  }

  private releaseSlot(descriptors: number[], slot: number): void {
    const fd = descriptors[slot] ?? NOT_OPEN;
    if (fd === NOT_OPEN) return;
    this.libc.close(fd);
    descriptors[slot] = NOT_OPEN;
    this.held--;
  }

  /** Starting from the open mount point spares each open half of its path. */
  private folderOf(mount: string): number {
    const known = this.mounts.get(mount);
    if (known !== undefined) return known;
    const fd = this.open(mount, CURRENT_FOLDER);
    if (fd !== NOT_OPEN) this.mounts.set(mount, fd);
    return fd;
  }

  private setPath(path: string): boolean {
    if (path.length >= this.content.length) return false;
    this.content[this.content.write(path, 'latin1')] = 0;
    return true;
  }

  private open(path: string, folder: number): number {
    if (!this.setPath(path)) return NOT_OPEN;
    const fd = this.libc.openat(folder, this.content, O_CLOEXEC);
    if (fd < 0) this.noteFailure();
    return fd;
  }

  private readFrom(fd: number): number {
    for (let size = 0; ; ) {
      const room = this.content.length - size;
      const count = this.libc.pread(fd, size === 0 ? this.content : this.content.subarray(size), room, size);
      if (count < 0) {
        this.noteFailure();
        return ABSENT;
      }
      size += count;
      if (count < SURELY_LAST_READ) return size;
      if (count > room - SURELY_LAST_READ) this.content = Buffer.concat([this.content], 2 * this.content.length);
    }
  }

  private noteFailure(): void {
    const errno = lastErrno();
    this.errno = errno;
    if (!MERELY_ABSENT.has(errno)) this.errors++;
    if (errno === EMFILE || errno === ENFILE) this.budget = Math.min(this.budget, this.held - RESERVED_DESCRIPTORS);
  }
}
