import { closeSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { orUnsupported, Unsupported } from '../common/errors.js';
import { tuneAllocator } from './allocator.js';
import { Btf } from './btf.js';
import { type CopyPolicy, NO_COPIES } from './copies.js';
import { explain, Lockdown, requireCapabilities, requireNoKprobe, requireTarget, verdictOf } from './diagnosis.js';
import { Kretprobes } from './kretprobes.js';
import { Layouts, REINSTALL } from './layout.js';
import { type Libbpf, loadLibbpf, withMessages } from './libbpf.js';
import { DUPLICATE_CLOSE_ON_EXEC, errnoName, type Libc, lastErrno, type Pointer } from './libc.js';
import { BpfMap } from './map.js';
import { BpfObject, type Constants, type Hook, type MapSchema, type Program, Refusal } from './object.js';
import { excerptedInputs, type Inputs } from './relocations.js';
import { requireSyscallEvents, syscallEventIds } from './syscall-events.js';
import { restoreUserReads } from './user-reads.js';

export const KERNEL_BTF = '/sys/kernel/btf/vmlinux';
const HASH_MAP = 1;
const NO_PREALLOCATION = 1;
/** Only programs that will be pinned use these; see bpf/shared/duty.h. */
const DUTY_MAPS = ['duty', 'batons'];

export interface LoaderOptions {
  libbpf: string;
  bpfObjects: string;
  btf: string | undefined;
  verifierLog: number;
  tracefs: string | undefined;
  kretprobeMaxactive: number;
}

export interface Settings {
  constants?: Constants;
  /** Entries by map name; bytes for a ring. */
  mapSizes?: Record<string, number>;
}

export interface LoadRequest extends Settings {
  /** "process" for process.bpf.o. */
  object: string;
  hooks: readonly Hook[];
  /** Given for programs that will be pinned. */
  legacy?: Legacy;
}

/** What new programs take over from pinned ones. */
export interface Legacy {
  constantsFor(programs: readonly Program[]): Constants;
  /** A map to use in place of a new one. */
  mapFor(name: string, schema: MapSchema): BpfMap | undefined;
}

/** Loads BPF objects. Maps of the same name are one map across all of them. Whatever fails throws Unsupported. */
export class Loader {
  readonly libbpf: Libbpf;
  readonly kretprobes: Kretprobes;
  /** Applied to every object that declares them. */
  common: Settings = {};
  /** The objects that this kernel should have taken and did not, with the reason. A fallback would hide them. */
  readonly rejections = new Map<string, string>();
  /** By tracepoint: the programs through which the `syscalls` variants are reached. */
  readonly gates = new Map<string, BpfObject>();
  readonly allocator = tuneAllocator();
  copies: CopyPolicy = NO_COPIES;
  private hasReadHelpers = true;
  private readonly maps = new Map<string, BpfMap>();
  private readonly types = new Map<string, Btf>();
  private readonly objects = new Set<BpfObject>();
  private keepsTypes = true;

  constructor(
    readonly libc: Libc,
    readonly options: LoaderOptions,
  ) {
    requireCapabilities();
    this.libbpf = loadLibbpf(options.libbpf);
    this.libbpf.libbpf_set_print(null);
    if (!options.btf && !existsSync(KERNEL_BTF)) {
      const advice = 'use a kernel built with CONFIG_DEBUG_INFO_BTF, or give a BTF file for this one with --btf';
      throw new Unsupported(`the kernel has no BTF at ${KERNEL_BTF}`, advice);
    }
    this.kretprobes = new Kretprobes(libc, options.tracefs, options.kretprobeMaxactive);
    this.kretprobes.removeLeftovers();
  }

  /** The running kernel's types. */
  get kernel(): Btf {
    return this.typesOf(this.options.btf ?? KERNEL_BTF, 'give a BTF file for the running kernel with --btf');
  }

  layouts(object: string): Layouts {
    return new Layouts(this.objectTypes(object), `${object}.bpf.o`);
  }

  objectTypes(object: string): Btf {
    return this.typesOf(this.pathOf(object), REINSTALL);
  }

  /** Frees the parsed types, which take megabytes. Each later load reads and frees them again. */
  releaseTypes(): void {
    this.keepsTypes = false;
    for (const btf of this.types.values()) btf.close();
    this.types.clear();
    this.allocator.trim();
  }

  /** Frees what only attaching and pinning need. */
  shed(): void {
    for (const object of this.objects) object.shed();
    this.releaseTypes();
  }

  /** Loads and attaches the programs, or leaves nothing behind. */
  load(request: LoadRequest): BpfObject {
    try {
      return this.loadBestBuild(request);
    } finally {
      if (!this.keepsTypes) this.releaseTypes();
    }
  }

  unload(object: BpfObject): void {
    if (this.objects.delete(object)) object.close();
  }

  map(name: string): BpfMap {
    const map = this.maps.get(name);
    if (!map) throw new Unsupported(`no object declares the map ${name}`, REINSTALL);
    return map;
  }

  /** Lets the next object that declares the map make a new one. */
  dropMap(name: string): void {
    const map = this.maps.get(name);
    if (map) closeSync(map.shape.fd);
    this.maps.delete(name);
  }

  /** Stops every program. Maps stay readable until the process ends, and the kernel frees them then. */
  detachAll(): void {
    for (const object of this.objects) object.detach();
  }

  private loadBestBuild(request: LoadRequest): BpfObject {
    const readsDirectly = !this.options.btf && this.kernel.has('function', 'bpf_rdonly_cast');
    if (!readsDirectly) return this.loadFile(request);

    // The faster build; see bpf/kernel/read.h.
    const object = `direct/${request.object}`;
    const direct = orUnsupported(() => this.loadFile({ ...request, object }));
    if (!(direct instanceof Unsupported)) return direct;
    if (direct instanceof Lockdown) {
      if (!this.hasReadHelpers) throw direct;
      this.hasReadHelpers = false;
      restoreUserReads(this.libbpf);
      return this.loadBestBuild(request);
    }
    if (!(direct.cause instanceof Refusal && direct.cause.concernsCode)) throw direct;
    const plain = this.loadFile(request);
    this.rejections.set(object, direct.reason);
    return plain;
  }

  private loadFile(request: LoadRequest): BpfObject {
    const messages: string[] = [];
    const verbose = this.options.verifierLog > 0;
    const receive = (message: string): void => {
      messages.push(message);
      if (verbose) process.stderr.write(message);
    };
    try {
      return withMessages(this, verbose, receive, () => this.open(request));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const failure = Object.assign(explain(error, messages), { cause: error });
      const isOurFault = error.concernsCode && verdictOf(messages) && !(failure instanceof Lockdown);
      if (isOurFault) this.rejections.set(request.object, failure.reason);
      throw failure;
    }
  }

  private open(request: LoadRequest): BpfObject {
    const inputs = this.inputsFor(request.object);
    try {
      return this.openFrom(inputs, request);
    } finally {
      inputs.close();
    }
  }

  private inputsFor(object: string): Inputs {
    const path = this.pathOf(object);
    try {
      return excerptedInputs(this.libc, path, this.objectTypes(object), this.kernel.excerpt);
    } catch {
      // This way is only slower, and libbpf says what is wrong with a damaged object. Naming the kernel's own BTF keeps
      // it from searching the modules', which takes CAP_SYS_ADMIN.
      return { object: path, types: this.options.btf ?? KERNEL_BTF, close: () => {} };
    }
  }

  private openFrom(inputs: Inputs, request: LoadRequest): BpfObject {
    const object = new BpfObject(this.libbpf, this.libc, inputs.object, inputs.types);
    try {
      object.choose(request.hooks, this.copies, this.options.verifierLog);
      for (const program of object.programs) requireTarget(program, this.kernel);
      if (!this.hasReadHelpers) object.programs.forEach(requireNoKprobe);
      for (const program of object.programs) if (program.type === 'tracepoint') this.findEvents(program);
      object.setConstants({ ...this.common.constants, has_read_helpers: Number(this.hasReadHelpers) });
      const [unknown] = object.setConstants({ ...request.constants, ...request.legacy?.constantsFor(object.programs) });
      if (unknown) throw new Unsupported(`${request.object}.bpf.o has no ${unknown}`, REINSTALL);
      const sizes = { ...this.common.mapSizes, ...request.mapSizes };
      for (const [name, map] of object.maps()) this.prepareMap(object, name, map, sizes[name], request.legacy);
      object.load();
      object.attach(this.kretprobes, (tracepoint) => this.syscallRoutes(tracepoint));
    } catch (error) {
      object.close();
      throw error;
    }
    for (const [name, map] of object.maps()) {
      if (this.maps.has(name)) continue;
      const shape = object.shapeOf(map);
      const fd = this.libc.fcntl(shape.fd, DUPLICATE_CLOSE_ON_EXEC, 0);
      this.maps.set(name, new BpfMap(this.libbpf, { ...shape, fd }));
    }
    this.objects.add(object);
    return object;
  }

  private findEvents(program: Program): void {
    requireSyscallEvents(this.kernel, this.copies);
    const names = (program.syscalls ?? []).map((syscall) => `${program.target}_${syscall}`);
    program.events = syscallEventIds(names, this.options.tracefs, this.kernel);
  }

  /** Attaches the one program that every syscall passes through, once something needs it. */
  private syscallRoutes(tracepoint: string): BpfMap {
    if (!this.gates.has(tracepoint))
      this.gates.set(tracepoint, this.open({ object: 'syscall_gate', hooks: [`${tracepoint}_gate`] }));
    return this.map(`${tracepoint}_routes`);
  }

  private prepareMap(object: BpfObject, name: string, map: Pointer, size?: number, legacy?: Legacy): void {
    const { libbpf } = this;
    if (size !== undefined) libbpf.bpf_map__set_max_entries(map, size);
    const existing = this.maps.get(name) ?? legacy?.mapFor(name, object.schemaOf(map));
    if (existing) {
      const result = libbpf.bpf_map__reuse_fd(map, existing.shape.fd);
      if (result < 0) throw new Refusal('sharing a map', -result);
    } else if (DUTY_MAPS.includes(name)) {
      libbpf.bpf_map__set_autocreate(map, false);
    } else if (libbpf.bpf_map__type(map) === HASH_MAP && this.kernel.has('struct', 'bpf_mem_alloc')) {
      // With BPF's own allocator, a tracing program can safely add entries that were not set aside beforehand.
      libbpf.bpf_map__set_map_flags(map, NO_PREALLOCATION);
    }
  }

  private pathOf(object: string): string {
    return join(this.options.bpfObjects, `${object}.bpf.o`);
  }

  private typesOf(path: string, advice: string): Btf {
    const btf = this.types.get(path) ?? Btf.open(this.libbpf, path);
    if (!btf) throw new Unsupported(`cannot read BTF from ${path} (${errnoName(lastErrno())})`, advice);
    this.types.set(path, btf);
    return btf;
  }
}
