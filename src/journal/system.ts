// The two calls that Node lacks.
import { constants } from 'node:os';
import koffi from 'koffi';

const LOCK_EXCLUSIVE_NOW = 2 | 4;
const libc = koffi.load(null);
const flock = libc.func('int flock(int, int)');
const exit = libc.func('void _exit(int)');

/** False if another process has the lock. Where a file system has no locks, nobody does. The descriptor's end frees it. */
export function tryLock(fd: number): Promise<boolean> {
  return new Promise((resolve) =>
    flock.async(fd, LOCK_EXCLUSIVE_NOW, (_: unknown, result: number) =>
      resolve(result === 0 || koffi.errno() !== constants.errno.EWOULDBLOCK),
    ),
  );
}

/** On its way out Node waits for its threads, and one of them may be waiting for a disk. */
export function exitWithoutThreads(): void {
  process.once('exit', (status) => exit(status));
}
