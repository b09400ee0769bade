import koffi from 'koffi';
import { bind, type Pointer } from '../libc.js';
import type { Loader } from '../loader.js';

type Maybe = Pointer | null;
type Bytes = ArrayBufferView;

/** The calls of libbpf that only users' objects need. */
interface Extras {
  bpf_object__open_mem(image: Bytes, size: number, options: Bytes): Maybe;
  bpf_program__type(program: Pointer): number;
  bpf_program__set_type(program: Pointer, type: number): number;
  bpf_program__autoload(program: Pointer): boolean;
  bpf_program__attach_uprobe_opts(program: Pointer, pid: number, path: string, offset: number, options: Bytes): Maybe;
  bpf_map__pin_path(map: Pointer): string | null;
  bpf_map__set_pin_path(map: Pointer, path: null): number;
  bpf_map_get_next_key(fd: number, key: Bytes | null, next: Bytes): number;
  perf_buffer__new(fd: number, pages: number, sample: unknown, lost: unknown, context: null, options: null): Maybe;
  perf_buffer__epoll_fd(buffer: Pointer): number;
  perf_buffer__consume(buffer: Pointer): number;
  perf_buffer__free(buffer: Pointer): void;
}

interface BaseLibrary extends Pick<Loader, 'libbpf' | 'libc'> {
  options: Pick<Loader['options'], 'libbpf' | 'btf' | 'verifierLog'>;
}

/** What it takes to load objects that are not the agent's own. */
export interface Library extends BaseLibrary {
  libbpf: Loader['libbpf'] & Extras;
}

export function extendLibrary({ libbpf, libc, options }: BaseLibrary): Library {
  const extras = bind<Extras>(options.libbpf, {
    bpf_object__open_mem: 'void *(void *, size_t, void *)',
    bpf_program__type: 'int(void *)',
    bpf_program__set_type: 'int(void *, int)',
    bpf_program__autoload: 'bool(void *)',
    bpf_program__attach_uprobe_opts: 'void *(void *, int, const char *, size_t, void *)',
    bpf_map__pin_path: 'const char *(void *)',
    bpf_map__set_pin_path: 'int(void *, void *)',
    bpf_map_get_next_key: 'int(int, void *, void *)',
    perf_buffer__new: 'void *(int, size_t, void *, void *, void *, void *)',
    perf_buffer__epoll_fd: 'int(void *)',
    perf_buffer__consume: 'int(void *)',
    perf_buffer__free: 'void(void *)',
  });
  return { libbpf: { ...libbpf, ...extras }, libc, options };
}

/** Calls `action` with a libbpf options struct that has these texts, by the index of their 64-bit field. */
export function withTexts<T>(texts: Record<number, string | undefined>, action: (options: Bytes) => T): T {
  const words = new BigUint64Array(Math.max(...Object.keys(texts).map(Number)) + 1);
  words[0] = BigInt(words.byteLength);
  const copies: Pointer[] = [];
  for (const [index, text] of Object.entries(texts)) {
    if (text === undefined) continue;
    const bytes = Buffer.from(`${text}\0`);
    const copy: Pointer = koffi.alloc('uint8_t', bytes.length);
    koffi.encode(copy, 'uint8_t', bytes, bytes.length);
    words[Number(index)] = copy;
    copies.push(copy);
  }
  try {
    return action(words);
  } finally {
    for (const copy of copies) koffi.free(copy);
  }
}
