import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import koffi from 'koffi';
import { Btf, type Leaf } from './btf.js';
import { type CopyPolicy, copiesOf, firstCopyOf, hooksFunction } from './copies.js';
import { runIterator } from './iterator.js';
import type { Kretprobe, Kretprobes } from './kretprobes.js';
import { type Libbpf, options } from './libbpf.js';
import { DUPLICATE_CLOSE_ON_EXEC, type Libc, lastErrno, type Pointer } from './libc.js';
import type { BpfMap, MapShape } from './map.js';
import { Misses, type MissSources } from './misses.js';
import { openTraceEvent } from './perf-event.js';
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

/** What decides whether two objects mean the same by a map. */
export interface MapSchema {
  type: number;
  capacity: number;
  key: Leaf[];
  value: Leaf[];
}

export interface Program {
  name: string;
  /** The name that all its copies stand for. */
  original: string;
  /** The two halves of the section name, as in "fentry" and "commit_creds". */
  type: string;
  target: string;
  syscalls: readonly string[] | undefined;
  /** The IDs of those syscalls' own tracepoints, for a program that is attached to them and not to the gate. */
  events?: number[];
  /** A copy other than the first. */
  isSpare: boolean;
  handle: Pointer;
}

/** One BPF object file, from opening to closing. Only the chosen programs are loaded. */
export class BpfObject {
  readonly programs: Program[] = [];
  readonly links: { handle: Pointer; program: Program }[] = [];
  readonly kretprobes: Kretprobe[] = [];
  misses: Misses;
  private readonly handle: Pointer;
  private isOpen = true;
  /** The first copies' descriptors and the variable's, duplicated so that they outlive libbpf's object. */
  private kept: Pick<MissSources, 'programs' | 'standIns'> = { programs: [], standIns: undefined };
  /** Listed at once, because a map that is shared takes the name that the kernel has for it. */
  private readonly declared: [string, Pointer][];
  private readonly routes: { fd: number; key: Uint32Array }[] = [];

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
    const maps = this.list('bpf_object__next_map').filter((map) => !libbpf.bpf_map__is_internal(map));
    this.declared = maps.map((map) => [libbpf.bpf_map__name(map), map]);
    this.misses = new Misses(libbpf, libc, { programs: [], standIns: undefined, kretprobes: [] });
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
        this.programs.push({ name, original: program, type, target: target ?? ownTarget, syscalls, isSpare, handle });
      }
    }
  }

  /** Sets `const volatile` variables, which the verifier then treats as constants. Returns the names it lacks. */
  setConstants(values: Constants): string[] {
    const { libbpf } = this;
    const variables = this.types.variables('.rodata');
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

  /** The maps that the source declares, by name, less those that are not to be made. */
  maps(): [string, Pointer][] {
    return this.declared.filter(([, map]) => this.libbpf.bpf_map__autocreate(map));
  }

  schemaOf(map: Pointer): MapSchema {
    const { libbpf, types } = this;
    return {
      type: libbpf.bpf_map__type(map),
      capacity: libbpf.bpf_map__max_entries(map),
      key: types.leaves(libbpf.bpf_map__btf_key_type_id(map)),
      value: types.leaves(libbpf.bpf_map__btf_value_type_id(map)),
    };
  }

  /** The descriptor of the map that holds the object's one variable that is not constant. */
  get variables(): number | undefined {
    const section = this.section('.bss');
    return section === undefined ? undefined : this.libbpf.bpf_map__fd(section);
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
    const firsts = this.programs.filter(({ isSpare }) => !isSpare);
    const variables = firsts.length < this.programs.length ? this.variables : undefined;
    for (const { handle } of firsts)
      this.kept.programs = [...this.kept.programs, this.duplicate(this.libbpf.bpf_program__fd(handle))];
    if (variables !== undefined) this.kept.standIns = this.duplicate(variables);
  }

  /** Attaches each program where its section says. Iterators, and programs that name no place, are run on demand. */
  attach(kretprobes: Kretprobes, routesOf: (tracepoint: string) => BpfMap): void {
    for (const program of this.programs) {
      if (program.target === '' || program.type.startsWith('iter')) continue;
      if (program.events) {
        for (const id of program.events) this.keep(program, this.linkEvent(program, openTraceEvent(this.libc, id)));
      } else if (program.syscalls) {
        for (const name of program.syscalls) this.route(routesOf(program.target), syscallNumber(name), program);
      } else this.keep(program, this.link(program, kretprobes));
    }
    this.misses = new Misses(this.libbpf, this.libc, {
      ...this.kept,
      kretprobes: this.kretprobes.map(({ misses }) => misses),
    });
  }

  /** Runs the object's iterator. */
  iterate(cgroupFd?: number): Buffer {
    return runIterator(this.libbpf, this.libc, this.only().handle, cgroupFd);
  }

  detach(): void {
    for (const { handle } of this.links.splice(0)) this.libbpf.bpf_link__destroy(handle);
    for (const { fd, key } of this.routes.splice(0)) this.libbpf.bpf_map_delete_elem(fd, key);
    for (const probe of this.kretprobes) probe.remove();
  }

  close(): void {
    this.detach();
    this.misses.close();
    const { programs, standIns } = this.kept;
    for (const fd of standIns === undefined ? programs : [...programs, standIns]) closeSync(fd);
    this.kept = { programs: [], standIns: undefined };
    this.free();
  }

  /**
   * If its programs are attached, frees libbpf's copy of their code and types, which is some hundred KiB. They go on
   * running and can be detached, but the object then lists no programs or maps.
   */
  shed(): void {
    if (this.links.length + this.routes.length > 0) this.free();
  }

  private free(): void {
    if (this.isOpen) this.libbpf.bpf_object__close(this.handle);
    this.isOpen = false;
    this.programs.length = 0;
    this.declared.length = 0;
  }

  private duplicate(fd: number): number {
    const copy = this.libc.fcntl(fd, DUPLICATE_CLOSE_ON_EXEC, 0);
    if (copy < 0) throw new Refusal('loading', lastErrno());
    return copy;
  }

  private get types(): Btf {
    return new Btf(this.libbpf, this.libbpf.bpf_object__btf(this.handle));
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

  private keep(program: Program, link: Pointer | null): void {
    if (!link) throw new Refusal(`attaching to ${program.type}/${program.target}`, lastErrno());
    this.links.push({ handle: link, program });
  }

  private link(program: Program, kretprobes: Kretprobes): Pointer | null {
    const { type, target, handle } = program;
    if (type === 'raw_tp') return this.libbpf.bpf_program__attach_raw_tracepoint(handle, target);
    if (type === 'kprobe') return this.libbpf.bpf_program__attach_kprobe(handle, false, target);
    if (type !== 'kretprobe') return this.libbpf.bpf_program__attach(handle);
    const probe = kretprobes.create(target);
    this.kretprobes.push(probe);
    return this.linkEvent(program, probe.fd);
  }

  private linkEvent({ handle }: Program, event: number): Pointer | null {
    const link = this.libbpf.bpf_program__attach_perf_event(handle, event);
    if (!link) closeSync(event);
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
