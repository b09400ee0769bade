import { Unsupported } from '../common/errors.js';
import type { Btf } from '../kernel/btf.js';
import type { Layouts } from '../kernel/layout.js';
import type { Libbpf } from '../kernel/libbpf.js';
import type { Libc } from '../kernel/libc.js';
import type { Loader, LoadRequest } from '../kernel/loader.js';
import type { BpfMap } from '../kernel/map.js';
import type { Attached, ProbeLoader } from '../probing/attach.js';
import type { Note } from '../probing/probe.js';
import type { PinFolder } from './folder.js';
import type { Generation } from './generation.js';
import { keyOf } from './manifest.js';
import { noteAt } from './notes.js';

/** What both loaders of pinned programs take from the plain one. */
export class PinnedLoader {
  readonly libc: Libc;
  readonly libbpf: Libbpf;

  constructor(
    protected readonly loader: Loader,
    protected readonly folder: PinFolder,
  ) {
    this.libc = loader.libc;
    this.libbpf = loader.libbpf;
  }

  get kernel(): Btf {
    return this.loader.kernel;
  }

  note<Content>(name: string): Note<Content> {
    return noteAt(this.folder, `note-${name}`);
  }
}

/** Loads nothing: it answers each request as the kernel answered the agent that pinned the generation. */
export class Adopter extends PinnedLoader implements ProbeLoader {
  readonly gates: Map<string, Attached>;

  constructor(
    loader: Loader,
    folder: PinFolder,
    readonly generation: Generation,
  ) {
    super(loader, folder);
    generation.hold();
    this.gates = new Map(generation.manifest.gates.map((tracepoint) => [tracepoint, this.adopt(tracepoint)]));
  }

  layouts(object: string): Layouts {
    return this.loader.layouts(object);
  }

  map(name: string): BpfMap {
    return this.generation.map(name);
  }

  load(request: LoadRequest): Attached {
    return this.adopt(keyOf(request));
  }

  unload(): void {}

  private adopt(key: string): Attached {
    const { objects, refusals } = this.generation.manifest;
    const object = objects[key];
    if (object) return this.generation.attached(object, this.loader.kretprobes);
    const { reason = 'it is not among the pinned programs', advice = 'run cgwatch cleanup' } = refusals[key] ?? {};
    throw new Unsupported(reason, advice);
  }
}
