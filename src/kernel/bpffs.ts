import { closeSync, readlinkSync, statfsSync } from 'node:fs';
import { constants } from 'node:os';
import type { Libbpf } from './libbpf.js';
import { bind, type Libc, lastErrno, type Mapping, mapShared, systemError } from './libc.js';
import { BpfMap } from './map.js';

const BPFFS_MAGIC = 0xcafe4a11;
const [HASH_MAP, ARRAY_MAP] = [1, 2];
const MAPPABLE = 1 << 10;
const BLOCK_SIZE = 4096;
const KINDS: Record<string, PinKind> = {
  'bpf-map': 'map',
  'bpf-prog': 'program',
  'bpf-link': 'link',
  bpf_link: 'link',
};

interface PinCalls {
  bpf_obj_pin(fd: number, path: string): number;
  bpf_obj_get(path: string): number;
  bpf_map_create(type: number, name: string, key: number, value: number, entries: number, options: Buffer): number;
}

export type PinKind = 'map' | 'program' | 'link';

/** An open map, program or link. */
export interface KernelObject {
  fd: number;
  kind: PinKind | undefined;
  id: number;
  /** Only of a map. */
  name: string;
  map: BpfMap;
}

export function isBpffs(path: string): boolean {
  return statfsSync(path).type >>> 0 === BPFFS_MAGIC;
}

/** Locks an open folder until the process ends. Returns false if another holds it. */
export function lock(fd: number): boolean {
  const [exclusive, withoutWaiting] = [2, 4];
  const libc = bind<{ flock(fd: number, how: number): number }>(null, { flock: 'int(int, int)' });
  if (libc.flock(fd, exclusive | withoutWaiting) === 0) return true;
  if (lastErrno() !== constants.errno.EWOULDBLOCK) throw systemError('flock');
  return false;
}

/** The calls that keep BPF objects in a file system. Failures throw system errors. */
export class Bpffs {
  private readonly calls: PinCalls;

  constructor(
    readonly libc: Libc,
    readonly libbpf: Libbpf,
    libbpfFile: string,
  ) {
    this.calls = bind<PinCalls>(libbpfFile, {
      bpf_obj_pin: 'int(int, const char *)',
      bpf_obj_get: 'int(const char *)',
      bpf_map_create: 'int(int, const char *, uint32_t, uint32_t, uint32_t, void *)',
    });
  }

  pin(fd: number, path: string): void {
    this.checked(`pinning ${path}`, this.calls.bpf_obj_pin(fd, path));
  }

  open(path: string): KernelObject {
    return this.describe(this.checked(`opening ${path}`, this.calls.bpf_obj_get(path)));
  }

  /** The descriptions of maps, programs and links all start with a type and an ID. */
  describe(fd: number): KernelObject {
    const info = Buffer.alloc(40);
    const kind = KINDS[readlinkSync(`/proc/self/fd/${fd}`).replace(/^anon_inode:\[?|\]$/g, '')];
    // A program's has lengths and pointers further on, which the kernel would follow.
    this.libbpf.bpf_obj_get_info_by_fd(fd, info, Uint32Array.of(kind === 'map' ? info.length : 8));
    const word = (index: number): number => info.readUInt32LE(4 * index);
    return {
      fd,
      kind,
      id: word(1),
      name: info.toString('latin1', 24).replace(/\0.*/s, ''),
      map: new BpfMap(this.libbpf, { fd, keySize: word(2), valueSize: word(3), capacity: word(4) }),
    };
  }

  createHash(name: string, keySize: number, valueSize: number, entries: number): KernelObject {
    return this.create(HASH_MAP, name, keySize, valueSize, entries, 0);
  }

  /** A map that serves as at least this many bytes of memory. */
  createMemory(name: string, size: number): KernelObject {
    return this.create(ARRAY_MAP, name, 4, BLOCK_SIZE, Math.ceil(size / BLOCK_SIZE), MAPPABLE);
  }

  /** Maps such memory, and closes its descriptor. */
  map({ fd, map: { shape } }: KernelObject): Mapping {
    try {
      return mapShared(this.libc, fd, 0, shape.capacity * shape.valueSize, true);
    } finally {
      closeSync(fd);
    }
  }

  private create(type: number, name: string, key: number, value: number, entries: number, flags: number): KernelObject {
    // struct bpf_map_create_opts, as far as its flags.
    const options = Buffer.alloc(32);
    options.writeUInt32LE(options.length, 0);
    options.writeUInt32LE(flags, 28);
    return this.describe(
      this.checked('making a map', this.calls.bpf_map_create(type, name, key, value, entries, options)),
    );
  }

  private checked(step: string, result: number): number {
    if (result < 0) throw systemError(step, -result);
    return result;
  }
}
