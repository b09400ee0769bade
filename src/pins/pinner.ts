import { isDeepStrictEqual } from 'node:util';
import { codeOf, Unsupported } from '../common/errors.js';
import { Layouts } from '../kernel/layout.js';
import type { Legacy, Loader, LoadRequest } from '../kernel/loader.js';
import type { BpfMap } from '../kernel/map.js';
import type { BpfObject, MapSchema } from '../kernel/object.js';
import type { Attached, ProbeLoader, ProbeState } from '../probing/attach.js';
import { PinnedLoader } from './adopter.js';
import { type Duty, postOf } from './duty.js';
import type { PinFolder } from './folder.js';
import type { Generation } from './generation.js';
import { keyOf, type Manifest, type PinnedObject, recording, type StoredTypes, wordsOf } from './manifest.js';

/** The maps of a generation that the next may go on with. */
export interface Bequest {
  from: Generation;
  maps: readonly string[];
}

type Inventory = Omit<Manifest, 'fingerprint' | 'duty' | 'follows' | 'scope' | 'hierarchy'>;

/** Loads a new generation of programs, which do nothing until they are put on duty, and pins them. */
export class Pinner extends PinnedLoader implements ProbeLoader {
  private readonly loaded = new Map<Attached, { request: LoadRequest; object: BpfObject }>();
  private readonly refusals: Manifest['refusals'] = {};
  private readonly schemas = new Map<string, MapSchema>();
  private readonly types: StoredTypes = { structs: {}, enums: {} };

  constructor(
    loader: Loader,
    folder: PinFolder,
    readonly number: number,
    private readonly duty: Duty,
    private readonly bequest: Bequest | undefined,
  ) {
    super(loader, folder);
  }

  get gates(): ReadonlyMap<string, Attached> {
    return this.loader.gates;
  }

  layouts(object: string): Layouts {
    const source = recording(this.loader.objectTypes(object), this.types);
    // It says what the words of a map count, which is asked before any decoder has looked.
    source.enumValues('record_kind');
    return new Layouts(source, `${object}.bpf.o`);
  }

  map(name: string): BpfMap {
    return this.loader.map(name);
  }

  load(request: LoadRequest): Attached {
    try {
      const object = this.loader.load({ ...request, legacy: this.legacyFor(request.object) });
      this.loaded.set(object, { request, object });
      return object;
    } catch (error) {
      if (error instanceof Unsupported) this.refusals[keyOf(request)] = { reason: error.reason, advice: error.advice };
      throw error;
    }
  }

  unload(attached: Attached): void {
    const object = this.loaded.get(attached)?.object;
    if (object) this.loader.unload(object);
    this.loaded.delete(attached);
  }

  /** Pins all that is attached, and says what that is. */
  pinAll(states: readonly ProbeState[]): Inventory {
    const { loader, types, refusals } = this;
    const attached = states.filter(({ objects }) => objects.length > 0);
    const variants = attached.flatMap(({ probe, parts }) =>
      parts.flatMap(({ part, variant }) => (variant ? [[`${probe.name}.${part.name}`, variant.name]] : [])),
    );
    const inventory: Inventory = {
      isWhole: true,
      probes: attached.map(({ probe }) => probe.name),
      variants: Object.fromEntries(variants),
      gates: [...loader.gates.keys()],
      posts: [],
      maps: {},
      objects: {},
      types,
      refusals,
    };
    for (const [tracepoint, gate] of loader.gates) inventory.objects[tracepoint] = this.pin('', gate, true, inventory);
    for (const { request, object } of this.loaded.values()) {
      const sendsEvents = states.some(({ probe }) => probe.name === request.object && 'decoders' in probe);
      inventory.objects[keyOf(request)] = this.pin(request.object, object, sendsEvents, inventory);
    }
    return inventory;
  }

  private legacyFor(object: string): Legacy {
    return {
      constantsFor: (programs) => ({
        generation: this.number,
        ...Object.fromEntries(programs.map((program) => [`${program.original}_post`, postOf(object, program)])),
      }),
      mapFor: (name, schema) => {
        const { from, maps } = this.bequest ?? {};
        if (name in this.duty.maps) return this.duty.maps[name];
        this.schemas.set(name, schema);
        const earlier = from?.manifest.maps[name]?.schema;
        if (!from || !maps?.includes(name) || !isDeepStrictEqual(earlier, schema)) return undefined;
        return isDeepStrictEqual(wordsOf(earlier, from.manifest.types), wordsOf(schema, this.types))
          ? from.find(name)
          : undefined;
      },
    };
  }

  private pin(name: string, object: BpfObject, sendsEvents: boolean, inventory: Inventory): PinnedObject {
    const { folder, number, loader } = this;
    for (const [map] of object.maps().filter(([map]) => !(map in this.duty.maps)))
      inventory.maps[map] ??= { pin: folder.pin(number, loader.map(map).shape.fd, map), schema: this.schemas.get(map) };
    const pinned = new Set(object.programs);
    const links = object.links.flatMap(({ handle, program }) => {
      try {
        return folder.pin(number, loader.libbpf.bpf_link__fd(handle));
      } catch (error) {
        // Before Linux 5.15 a kprobe's program hangs on a perf event, which is no BPF object.
        if (codeOf(error) !== 'EINVAL') throw error;
        pinned.delete(program);
        inventory.isWhole = false;
        return [];
      }
    });
    if (name) inventory.posts.push(...new Set([...pinned].map((program) => postOf(name, program))));
    const { sources, unhandledAtStart } = object.misses;
    return {
      links,
      programs: sources.programs.map((fd) => folder.pin(number, fd)),
      standIns: sources.standIns === undefined ? undefined : folder.pin(number, sources.standIns),
      kretprobes: object.kretprobes.map((probe) => probe.name),
      unhandledAtStart,
      sendsEvents,
    };
  }
}
