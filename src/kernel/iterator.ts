import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import koffi from 'koffi';
import { Unsupported } from '../common/errors.js';
import type { Libbpf } from './libbpf.js';
import { errnoName, type Libc, lastErrno, type Pointer } from './libc.js';

const ITERATOR = { size: 24, linkInfoSize: 16, descendantsPreOrder: 2 };

function iteratorFailure(step: string, errno: number): Unsupported {
  return new Unsupported(
    `${step} failed with ${errnoName(errno)}`,
    'check the limit on open files and any security policy',
  );
}

/** A cgroup iterator cannot be resumed, so it gets a single read. */
function readIterator(libc: Libc, fd: number, resumable: boolean): Buffer {
  const chunks: Buffer[] = [];
  do {
    const chunk = Buffer.allocUnsafe(resumable ? 32 * 1024 : 64);
    const size = libc.read(fd, chunk, chunk.length);
    if (size === 0) break;
    if (size > 0) chunks.push(chunk.subarray(0, size));
    else if (lastErrno() !== constants.errno.EAGAIN) throw iteratorFailure('reading an iterator', lastErrno());
  } while (resumable);
  return Buffer.concat(chunks);
}

/** Runs an iterator program, over a cgroup's subtree if one is given, and returns what it wrote. */
export function runIterator(libbpf: Libbpf, libc: Libc, program: Pointer, cgroupFd?: number): Buffer {
  // struct bpf_iter_attach_opts, then the bpf_iter_link_info that it points to.
  const settings = Buffer.allocUnsafeSlow(ITERATOR.size + ITERATOR.linkInfoSize).fill(0);
  settings.writeUInt32LE(ITERATOR.size, 0);
  settings.writeBigUInt64LE(koffi.address(settings) + BigInt(ITERATOR.size), 8);
  settings.writeUInt32LE(ITERATOR.linkInfoSize, 16);
  settings.writeUInt32LE(ITERATOR.descendantsPreOrder, ITERATOR.size);
  settings.writeUInt32LE(cgroupFd ?? 0, ITERATOR.size + 4);
  const link = libbpf.bpf_program__attach_iter(program, cgroupFd === undefined ? null : settings);
  if (!link) throw iteratorFailure('attaching an iterator', lastErrno());
  const fd = libbpf.bpf_iter_create(libbpf.bpf_link__fd(link));
  libbpf.bpf_link__destroy(link);
  if (fd < 0) throw iteratorFailure('starting an iterator', -fd);
  try {
    return readIterator(libc, fd, cgroupFd === undefined);
  } finally {
    closeSync(fd);
  }
}
