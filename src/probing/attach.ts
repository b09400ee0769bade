import { orUnsupported, Unsupported } from '../common/errors.js';
import type { Btf } from '../kernel/btf.js';
import type { Loader, LoadRequest, Settings } from '../kernel/loader.js';
import type { Misses } from '../kernel/misses.js';
import type { Hook } from '../kernel/object.js';
import type { Note, Part, Probe, Variant } from './probe.js';

/** Programs in the kernel, whether this process or an earlier one loaded them. */
export interface Attached {
  readonly misses: Misses;
}

/** Where probes get their programs and maps. */
export interface ProbeLoader extends Pick<Loader, 'kernel' | 'libc' | 'libbpf' | 'layouts' | 'map'> {
  readonly gates: ReadonlyMap<string, Attached>;
  load(request: LoadRequest): Attached;
  unload(object: Attached): void;
  /** Only with pins. */
  note?<Content>(name: string): Note<Content>;
}

export interface Rejection {
  variant: string;
  reason: string;
  advice: string;
}

export interface PartState {
  part: Part;
  /** Undefined when none could be attached. */
  variant: Variant | undefined;
  rejected: Rejection[];
}

export interface ProbeState {
  probe: Probe;
  parts: PartState[];
  objects: Attached[];
}

/** Variant names by "probe" or "probe.part". */
export type ForcedVariants = ReadonlyMap<string, string>;

/** A choice for a probe binds each of its parts that has a variant of that name. */
function candidates(probe: Probe, part: Part, forced: ForcedVariants): readonly Variant[] {
  const name = forced.get(`${probe.name}.${part.name}`) ?? forced.get(probe.name);
  const named = part.variants.filter((variant) => variant.name === name);
  return named.length > 0 ? named : part.variants.filter((variant) => !variant.onlyIfForced);
}

/** May throw Unsupported. */
export function hooksOf({ hooks }: Variant, kernel: Btf): readonly Hook[] {
  return typeof hooks === 'function' ? hooks(kernel) : hooks;
}

function rejection(variant: Variant, { reason, advice }: Unsupported): Rejection {
  return { variant: variant.name, reason, advice };
}

/** The state of a probe that cannot be tried at all. */
export function unavailable(probe: Probe, cause: Unsupported): ProbeState {
  const parts = probe.parts.map((part) => ({
    part,
    variant: undefined,
    rejected: part.variants.map((variant) => rejection(variant, cause)),
  }));
  return { probe, parts, objects: [] };
}

/** Attaches the best variant of each part that the kernel accepts. */
export function attachProbe(probe: Probe, settings: Settings, loader: ProbeLoader, forced: ForcedVariants): ProbeState {
  const load = (variants: readonly Variant[]): Attached[] | Unsupported =>
    orUnsupported(() => {
      const hooks = variants.flatMap((variant) => hooksOf(variant, loader.kernel));
      return hooks.length === 0 ? [] : [loader.load({ ...settings, object: probe.name, hooks })];
    });

  // One load for all parts is the usual case, and much quicker than one for each.
  const best = probe.parts.map((part) => ({ part, variant: candidates(probe, part, forced)[0], rejected: [] }));
  const together = best.length > 1 ? load(best.flatMap(({ variant }) => variant ?? [])) : undefined;
  if (Array.isArray(together)) return { probe, parts: best, objects: together };

  const objects: Attached[] = [];
  const parts = probe.parts.map((part): PartState => {
    const rejected: Rejection[] = [];
    for (const variant of candidates(probe, part, forced)) {
      const loaded = load([variant]);
      if (loaded instanceof Unsupported) rejected.push(rejection(variant, loaded));
      else {
        objects.push(...loaded);
        return { part, variant, rejected };
      }
    }
    return { part, variant: undefined, rejected };
  });
  return { probe, parts, objects };
}
