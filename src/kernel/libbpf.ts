import koffi from 'koffi';
import { messageOf, Unsupported } from '../common/errors.js';
import { bind, type Libc, type Pointer } from './libc.js';

type Maybe = Pointer | null;
type Bytes = ArrayBufferView;
type BatchCall = (
  fd: number,
  from: Bytes | null,
  next: Bytes,
  keys: Bytes,
  values: Bytes,
  count: Bytes,
  options: null,
) => number;

/** Calls that return a number give a negative errno on failure. Those that return a pointer give null and set errno. */
export interface Libbpf {
  libbpf_major_version(): number;
  libbpf_minor_version(): number;
  libbpf_set_print(callback: unknown): Maybe;
  libbpf_num_possible_cpus(): number;
  libbpf_register_prog_handler(section: string, type: number, attachType: number, options: object): number;
  btf__parse(path: string, extension: null): Maybe;
  btf__free(btf: Pointer): void;
  btf__raw_data(btf: Pointer, size: Bytes): Pointer;
  btf__type_cnt(btf: Pointer): number;
  btf__find_by_name_kind(btf: Pointer, name: string, kind: number): number;
  btf__type_by_id(btf: Pointer, id: number): Pointer;
  btf__name_by_offset(btf: Pointer, offset: number): string;
  btf__resolve_size(btf: Pointer, id: number): number;
  bpf_object__open_file(path: string, options: object): Maybe;
  bpf_object__load(object: Pointer): number;
  bpf_object__close(object: Pointer): void;
  bpf_object__btf(object: Pointer): Pointer;
  bpf_object__next_program(object: Pointer, previous: Maybe): Maybe;
  bpf_object__next_map(object: Pointer, previous: Maybe): Maybe;
  bpf_program__name(program: Pointer): string;
  bpf_program__section_name(program: Pointer): string;
  bpf_program__fd(program: Pointer): number;
  bpf_program__insns(program: Pointer): Pointer;
  bpf_program__insn_cnt(program: Pointer): number;
  bpf_program__set_autoload(program: Pointer, autoload: boolean): number;
  bpf_program__set_log_level(program: Pointer, level: number): number;
  bpf_program__set_attach_target(program: Pointer, fd: number, name: string): number;
  bpf_program__attach(program: Pointer): Maybe;
  bpf_program__attach_raw_tracepoint(program: Pointer, name: string): Maybe;
  bpf_program__attach_kprobe(program: Pointer, isReturn: boolean, name: string): Maybe;
  bpf_program__attach_perf_event(program: Pointer, fd: number): Maybe;
  bpf_program__attach_iter(program: Pointer, options: object | null): Maybe;
  bpf_link__fd(link: Pointer): number;
  bpf_link__destroy(link: Pointer): number;
  bpf_map__name(map: Pointer): string;
  bpf_map__type(map: Pointer): number;
  bpf_map__fd(map: Pointer): number;
  bpf_map__is_internal(map: Pointer): boolean;
  bpf_map__key_size(map: Pointer): number;
  bpf_map__value_size(map: Pointer): number;
  bpf_map__max_entries(map: Pointer): number;
  bpf_map__set_max_entries(map: Pointer, entries: number): number;
  bpf_map__set_map_flags(map: Pointer, flags: number): number;
  bpf_map__set_autocreate(map: Pointer, create: boolean): number;
  bpf_map__autocreate(map: Pointer): boolean;
  bpf_map__btf_key_type_id(map: Pointer): number;
  bpf_map__btf_value_type_id(map: Pointer): number;
  bpf_map__reuse_fd(map: Pointer, fd: number): number;
  bpf_map__initial_value(map: Pointer, size: Bytes): Pointer;
  bpf_map_lookup_elem(fd: number, key: Bytes, value: Bytes): number;
  bpf_map_update_elem(fd: number, key: Bytes, value: Bytes, flags: number): number;
  bpf_map_delete_elem(fd: number, key: Bytes): number;
  bpf_map_lookup_batch: BatchCall;
  bpf_map_lookup_and_delete_batch: BatchCall;
  bpf_obj_get_info_by_fd(fd: number, info: Bytes, size: Bytes): number;
  bpf_prog_test_run_opts(fd: number, options: Bytes): number;
  bpf_iter_create(link: number): number;
}

const BATCH_CALL = 'int(int, void *, void *, void *, void *, void *, void *)';
const PROTOTYPES: Record<keyof Libbpf, string> = {
  libbpf_major_version: 'uint32_t()',
  libbpf_minor_version: 'uint32_t()',
  libbpf_set_print: 'void *(void *)',
  libbpf_num_possible_cpus: 'int()',
  libbpf_register_prog_handler: 'int(const char *, int, int, void *)',
  btf__parse: 'void *(const char *, void *)',
  btf__free: 'void(void *)',
  btf__raw_data: 'void *(void *, void *)',
  btf__type_cnt: 'uint32_t(void *)',
  btf__find_by_name_kind: 'int(void *, const char *, uint32_t)',
  btf__type_by_id: 'void *(void *, uint32_t)',
  btf__name_by_offset: 'const char *(void *, uint32_t)',
  btf__resolve_size: 'int64_t(void *, uint32_t)',
  bpf_object__open_file: 'void *(const char *, void *)',
  bpf_object__load: 'int(void *)',
  bpf_object__close: 'void(void *)',
  bpf_object__btf: 'void *(void *)',
  bpf_object__next_program: 'void *(void *, void *)',
  bpf_object__next_map: 'void *(void *, void *)',
  bpf_program__name: 'const char *(void *)',
  bpf_program__section_name: 'const char *(void *)',
  bpf_program__fd: 'int(void *)',
  bpf_program__insns: 'void *(void *)',
  bpf_program__insn_cnt: 'size_t(void *)',
  bpf_program__set_autoload: 'int(void *, bool)',
  bpf_program__set_log_level: 'int(void *, uint32_t)',
  bpf_program__set_attach_target: 'int(void *, int, const char *)',
  bpf_program__attach: 'void *(void *)',
  bpf_program__attach_raw_tracepoint: 'void *(void *, const char *)',
  bpf_program__attach_kprobe: 'void *(void *, bool, const char *)',
  bpf_program__attach_perf_event: 'void *(void *, int)',
  bpf_program__attach_iter: 'void *(void *, void *)',
  bpf_link__fd: 'int(void *)',
  bpf_link__destroy: 'int(void *)',
  bpf_map__name: 'const char *(void *)',
  bpf_map__type: 'int(void *)',
  bpf_map__fd: 'int(void *)',
  bpf_map__is_internal: 'bool(void *)',
  bpf_map__key_size: 'uint32_t(void *)',
  bpf_map__value_size: 'uint32_t(void *)',
  bpf_map__max_entries: 'uint32_t(void *)',
  bpf_map__set_max_entries: 'int(void *, uint32_t)',
  bpf_map__set_map_flags: 'int(void *, uint32_t)',
  bpf_map__set_autocreate: 'int(void *, bool)',
  bpf_map__autocreate: 'bool(void *)',
  bpf_map__btf_key_type_id: 'uint32_t(void *)',
  bpf_map__btf_value_type_id: 'uint32_t(void *)',
  bpf_map__reuse_fd: 'int(void *, int)',
  bpf_map__initial_value: 'void *(void *, void *)',
  bpf_map_lookup_elem: 'int(int, void *, void *)',
  bpf_map_update_elem: 'int(int, void *, void *, uint64_t)',
  bpf_map_delete_elem: 'int(int, void *)',
  bpf_map_lookup_batch: BATCH_CALL,
  bpf_map_lookup_and_delete_batch: BATCH_CALL,
  bpf_obj_get_info_by_fd: 'int(int, void *, void *)',
  bpf_prog_test_run_opts: 'int(int, void *)',
  bpf_iter_create: 'int(int)',
};

export function loadLibbpf(file: string): Libbpf {
  const advice = 'install libbpf 1.1 or later (libbpf1 on Debian and Ubuntu), or give its path with --libbpf';
  let libbpf: Libbpf;
  try {
    libbpf = bind<Libbpf>(file, PROTOTYPES);
  } catch (error) {
    throw new Unsupported(`cannot load libbpf: ${messageOf(error)}`, advice);
  }
  if (libbpf.libbpf_major_version() === 1 && libbpf.libbpf_minor_version() < 1) {
    throw new Unsupported('libbpf 1.0 is too old', advice);
  }
  return libbpf;
}

/** Runs `action` and gives libbpf's warnings, and with `verifierLogs` those too, to `receive`. Otherwise it is silent. */
export function withMessages<T>(
  { libbpf, libc }: { libbpf: Libbpf; libc: Libc },
  verifierLogs: boolean,
  receive: (message: string) => void,
  action: () => T,
): T {
  const warning = 0;
  const print = (level: number, format: Pointer, args: Pointer): number => {
    if (level === warning || (verifierLogs && koffi.decode.string(format).includes('PROG LOAD LOG'))) {
      const text: [string | null] = [null];
      if (libc.vasprintf(text, format, args) >= 0) receive(text[0] ?? '');
    }
    return 0;
  };
  const callback = koffi.register(print, koffi.pointer(koffi.proto('int', ['int', 'void *', 'void *'])));
  libbpf.libbpf_set_print(callback);
  try {
    return action();
  } finally {
    libbpf.libbpf_set_print(null);
    koffi.unregister(callback);
  }
}

/**
 * A libbpf options struct, which starts with its own size. Each field is a C type and a value. koffi never frees the
 * type that this declares, so it is not for calls that repeat.
 */
export function options(fields: Record<string, [type: string, value: unknown]>): object {
  const entries = Object.entries(fields);
  const type = koffi.struct({ size: 'size_t', ...Object.fromEntries(entries.map(([name, [c]]) => [name, c])) });
  const values = { size: koffi.sizeof(type), ...Object.fromEntries(entries.map(([name, [, value]]) => [name, value])) };
  return koffi.as(values, koffi.pointer(type));
}
