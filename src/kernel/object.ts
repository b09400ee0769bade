import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import koffi from 'koffi';
import { Btf } from './btf.js';
import { type CopyPolicy, copiesOf, firstCopyOf, hooksFunction, SkipCount } from './copies.js';
import { runIterator } from './iterator.js';
import type { Kretprobe, Kretprobes } from './kretprobes.js';
import { type Libbpf, options } from './libbpf.js';
import { type Libc, lastErrno, type Mapping, mapShared, type Pointer } from './libc.js';
import type { BpfMap, MapShape } from './map.js';
import { syscallNumber } from './syscall-names.js';

/** A program to attach where its section says, unless more is given. */
export type Hook = string | HookDetails;
export interface HookDetails {
  program: string;
  /** Another kernel function. */
  target?: string;
  /** The only ones that should reach it. */
  syscalls?: readonly string[];
  /** How many of a task, a soft interrupt and a hard one can reach it, and so cut into each other's run. */
  contexts?: number;
}
export type Constants = Record<string, number | readonly number[]>;

/** A call that libbpf or the kernel turned down. */
export class Refusal extends Error {
  constructor(
    readonly step: string,
    readonly errno: number,
  ) {
    super(step);
  }

  /** Whether other instructions for the same hooks might be accepted. */
  get concernsCode(): boolean {
    return this.step === 'loading' && this.errno !== constants.errno.EPERM;
  }
}

export interface Program {
  name: string;
  /** The two halves of the section name, as in "fentry" and "commit_creds". */
  type: string;
  target: string;
  syscalls: readonly string[] | undefined;
  /** A copy other than the first. */
  isSpare: boolean;
  handle: Pointer;
}

// Parts of struct bpf_prog_info.
const PROGRAM_INFO = { size: 216, recursionMisses: 208 };

/** One BPF object file, from opening to closing. Only the chosen programs are loaded. */
export class BpfObject {
  readonly programs: Program[] = [];
  /** The calls that the kernel ran no program for, because it was already running on that CPU. */
  readonly skips = new SkipCount();
  private readonly handle: Pointer;
  private readonly links: Pointer[] = [];
  private readonly routes: { fd: number; key: Uint32Array }[] = [];
  private readonly kretprobes: Kretprobe[] = [];
  private variables: Mapping | undefined;
  private unhandledAtStart = 0;

  constructor(
    private readonly libbpf: Libbpf,
    private readonly libc: Libc,
    path: string,
    kernelBtf: string,
  ) {
    const unused = (type: string): [string, unknown] => [type, type === 'void *' ? null : 0];
    const handle = libbpf.bpf_object__open_file(
      path,
      options({
        objectName: ['const char *', 'cgwatch'],
        relaxedMaps: unused('uint64_t'),
        pinRootPath: unused('void *'),
        removed: unused('uint64_t'),
        kconfig: unused('void *'),
        btfCustomPath: ['const char *', kernelBtf],
      }),
    );
    if (!handle) throw new Refusal(`opening ${path}`, lastErrno());
    this.handle = handle;
  }

  /** The hooks are attached in this order. */
  choose(hooks: readonly Hook[], copies: CopyPolicy, logLevel: number): void {
    const { libbpf } = this;
    const all = new Map(this.list('bpf_object__next_program').map((one) => [libbpf.bpf_program__name(one), one]));
    for (const handle of all.values()) libbpf.bpf_program__set_autoload(handle, false);
    const find = (name: string): Pointer => {
      const handle = all.get(name);
      if (!handle) throw new Refusal(`finding program ${name}`, constants.errno.ENOEXEC);
      return handle;
    };
    for (const hook of hooks) {
      const {
        program,
        target,
        syscalls,
        contexts = 1,
      } = typeof hook === 'string' ? ({ program: hook } as HookDetails) : hook;
      const [type = '', ownTarget = ''] = libbpf.bpf_program__section_name(find(program)).split('/');
      const first = firstCopyOf(program);
      for (const name of all.has(first) ? copiesOf(program, type, contexts, copies) : [program]) {
        const handle = find(name);
        libbpf.bpf_program__set_autoload(handle, true);
        libbpf.bpf_program__set_log_level(handle, logLevel);
        if (target && hooksFunction(type)) libbpf.bpf_program__set_attach_target(handle, 0, target);
        const isSpare = name !== program && name !== first;
        this.programs.push({ name, type, target: target ?? ownTarget, syscalls, isSpare, handle });
      }
    }
  }

  /** Sets `const volatile` variables, which the verifier then treats as constants. Returns the names it lacks. */
  setConstants(values: Constants): string[] {
    const { libbpf } = this;
    const variables = new Btf(libbpf, libbpf.bpf_object__btf(this.handle)).variables('.rodata');
    const section = this.section('.rodata');
    if (!section) return Object.keys(values);
    const address = libbpf.bpf_map__initial_value(section, Buffer.alloc(8));
    const data = new Uint8Array(koffi.view(address, libbpf.bpf_map__value_size(section)));
    for (const [name, { offset, size }] of variables) {
      const elements = [values[name] ?? []].flat();
      const width = size / elements.length;
      for (const [index, element] of elements.entries()) {
        data.set(new Uint8Array(BigInt64Array.of(BigInt(element)).buffer, 0, width), offset + index * width);
      }
    }
    return Object.keys(values).filter((name) => !variables.has(name));
  }

  /** The maps that the source declares, by name. */
  maps(): [string, Pointer][] {
    const declared = this.list('bpf_object__next_map').filter((map) => !this.libbpf.bpf_map__is_internal(map));
    return declared.map((map) => [this.libbpf.bpf_map__name(map), map]);
  }

  shapeOf(map: Pointer): MapShape {
    const { libbpf } = this;
    return {
      fd: libbpf.bpf_map__fd(map),
      keySize: libbpf.bpf_map__key_size(map),
      valueSize: libbpf.bpf_map__value_size(map),
      capacity: libbpf.bpf_map__max_entries(map),
    };
  }

  load(): void {
    const result = this.libbpf.bpf_object__load(this.handle);
    if (result < 0) throw new Refusal('loading', -result);
  }

  /** Attaches each program where its section says. Iterators, and programs that name no place, are run on demand. */
  attach(kretprobes: Kretprobes, routesOf: (tracepoint: string) => BpfMap): void {
    for (const program of this.programs) {
      if (program.target === '' || program.type.startsWith('iter')) continue;
      if (program.syscalls) {
        for (const name of program.syscalls) this.route(routesOf(program.target), syscallNumber(name), program);
        continue;
      }
      const link = this.link(program, kretprobes);
      if (!link) throw new Refusal(`attaching to ${program.type}/${program.target}`, lastErrno());
      this.links.push(link);
    }
    // While copies were being attached, later ones stood in for the first.
    this.unhandledAtStart = this.unhandledCalls();
  }

  /** Runs the object's iterator. */
  iterate(cgroupFd?: number): Buffer {
    return runIterator(this.libbpf, this.libc, this.only().handle, cgroupFd);
  }

  /** The object's one variable that is not constant. It is read from a mapping, since a call would blind kprobes. */
  counter(): number {
    const section = this.section('.bss');
    if (!section) return 0;
    this.variables ??= mapShared(this.libc, this.libbpf.bpf_map__fd(section), 0, this.libc.getpagesize(), false);
    return Number(Atomics.load(new BigInt64Array(this.variables.memory), 0));
  }

  /** Brings `skips` up to date, with a syscall for each hook. `isFinal` says that it is for the last time. */
  checkSkips(isFinal: boolean): void {
    const isSure = isFinal || !this.hasSpares;
    this.skips.update(this.unhandledCalls() - this.unhandledAtStart, performance.now(), isSure);
  }

  kretprobeMisses(): number {
    return this.kretprobes.reduce((total, probe) => total + probe.misses(), 0);
  }

  detach(): void {
    for (const link of this.links.splice(0)) this.libbpf.bpf_link__destroy(link);
    for (const { fd, key } of this.routes.splice(0)) this.libbpf.bpf_map_delete_elem(fd, key);
    for (const probe of this.kretprobes) probe.remove();
  }

  close(): void {
    this.detach();
    this.variables?.unmap();
    this.libbpf.bpf_object__close(this.handle);
  }

  private get hasSpares(): boolean {
    return this.programs.some(({ isSpare }) => isSpare);
  }

  private unhandledCalls(): number {
    let skipped = 0;
    for (const { handle } of this.programs.filter(({ isSpare }) => !isSpare)) {
      const info = Buffer.allocUnsafe(PROGRAM_INFO.size).fill(0);
      this.libbpf.bpf_obj_get_info_by_fd(this.libbpf.bpf_program__fd(handle), info, Uint32Array.of(info.length));
      skipped += info.readUIntLE(PROGRAM_INFO.recursionMisses, 6);
    }
    return this.hasSpares ? skipped - this.counter() : skipped;
  }

  private section(name: string): Pointer | undefined {
    return this.list('bpf_object__next_map').find((map) => this.libbpf.bpf_map__name(map).endsWith(name));
  }

  private route(routes: BpfMap, syscall: number, { handle, target }: Program): void {
    const key = Uint32Array.of(syscall);
    const result = this.libbpf.bpf_map_update_elem(
      routes.shape.fd,
      key,
      Uint32Array.of(this.libbpf.bpf_program__fd(handle)),
      0,
    );
    if (result < 0) throw new Refusal(`attaching to ${target}`, -result);
    this.routes.push({ fd: routes.shape.fd, key });
  }

  private link({ type, target, handle }: Program, kretprobes: Kretprobes): Pointer | null {
    if (type === 'raw_tp') return this.libbpf.bpf_program__attach_raw_tracepoint(handle, target);
    if (type === 'kprobe') return this.libbpf.bpf_program__attach_kprobe(handle, false, target);
    if (type !== 'kretprobe') return this.libbpf.bpf_program__attach(handle);
    const probe = kretprobes.create(target);
    this.kretprobes.push(probe);
    const link = this.libbpf.bpf_program__attach_perf_event(handle, probe.fd);
    if (!link) closeSync(probe.fd);
    return link;
  }

  private only(): Program {
    const [program] = this.programs;
    if (!program) throw new Error('no program is loaded');
    return program;
  }

  private list(next: 'bpf_object__next_program' | 'bpf_object__next_map'): Pointer[] {
    const items: Pointer[] = [];
    for (let item = this.libbpf[next](this.handle, null); item; item = this.libbpf[next](this.handle, item)) {
      items.push(item);
    }
    return items;
  }
}
