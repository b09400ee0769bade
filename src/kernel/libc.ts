import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';

export type Pointer = bigint;

export interface Libc {
  openat(folder: number, path: Uint8Array, flags: number): number;
  read(fd: number, buffer: Uint8Array, size: number): number;
  pread(fd: number, buffer: Uint8Array, size: number, offset: number): number;
  readlink(path: string, buffer: Uint8Array, size: number): number;
  close(fd: number): number;
  memfd_create(name: string, flags: number): number;
  fcntl(fd: number, command: number, argument: number): number;
  mmap(hint: null, size: number, protection: number, flags: number, fd: number, offset: number): Pointer;
  munmap(address: Pointer, size: number): number;
  getpagesize(): number;
  getrlimit(resource: number, limits: BigUint64Array): number;
  clock_gettime(clock: number, time: BigInt64Array): number;
  syscall(number: number, attributes: Uint8Array, pid: number, cpu: number, group: number, flags: number): number;
  /** Older C libraries have no function for it. */
  statx(folder: number, path: Uint8Array, mask: number, result: Uint8Array): number;
  vasprintf(text: [string | null], format: Pointer, args: Pointer): number;
}

export const O_CLOEXEC = 0o2000000;
export const DUPLICATE_CLOSE_ON_EXEC = 1030;
const STATX = process.arch === 'x64' ? 332 : 291;

/** Binds C functions, each by the prototype under its name. */
export function bind<Library>(file: string | null, prototypes: Record<keyof Library, string>): Library {
  const library = koffi.load(file);
  const entries = Object.entries<string>(prototypes).map(([name, prototype]) => [
    name,
    library.func(prototype.replace('(', ` ${name}(`)),
  ]);
  return Object.fromEntries(entries) as Library;
}

/** Binds the C library that Node itself runs on. */
export function loadLibc(): Libc {
  const { syscall } = bind<{ syscall(...args: (number | Uint8Array)[]): number }>(null, {
    syscall: 'long(long, long, const void *, long, long, void *)',
  });
  const libc = bind<Omit<Libc, 'statx'>>(null, {
    openat: 'int(int, const void *, int)',
    read: 'long(int, void *, size_t)',
    pread: 'long(int, void *, size_t, long)',
    readlink: 'long(const char *, void *, size_t)',
    close: 'int(int)',
    memfd_create: 'int(const char *, int)',
    fcntl: 'int(int, int, long)',
    mmap: 'void *(void *, size_t, int, int, int, long)',
    munmap: 'int(void *, size_t)',
    getpagesize: 'int()',
    getrlimit: 'int(int, void *)',
    clock_gettime: 'int(int, void *)',
    syscall: 'long(long, void *, long, long, long, long)',
    vasprintf: 'int(_Out_ str! *, void *, void *)',
  });
  return { ...libc, statx: (folder, path, mask, result) => syscall(STATX, folder, path, 0, mask, result) };
}

/** The error of the last C call. */
export function lastErrno(): number {
  return koffi.errno();
}

export function errnoName(errno: number): string {
  const kernelOnly = errno === 524 ? 'ENOTSUPP' : undefined;
  return kernelOnly ?? (errno > 0 ? getSystemErrorName(-errno) : 'no error code');
}

/** A failed call that the agent had no reason to expect. */
export function systemError(call: string, errno = lastErrno()): Error {
  return Object.assign(new Error(`${call} failed with ${errnoName(errno)}`), { code: errnoName(errno) });
}

export interface Mapping {
  memory: ArrayBuffer;
  /** After this, touching `memory` crashes the process. */
  unmap(): void;
}

export function mapShared(libc: Libc, fd: number, offset: number, size: number, writable: boolean): Mapping {
  const [read, write, shared] = [1, 2, 1];
  const address = libc.mmap(null, size, writable ? read | write : read, shared, fd, offset);
  if (BigInt.asIntN(64, address) === -1n) throw systemError('mmap');
  return { memory: koffi.view(address, size), unmap: () => void libc.munmap(address, size) };
}
