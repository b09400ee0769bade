import type { Member } from '../kernel/btf.js';
import type { TypeSource } from '../kernel/layout.js';
import type { LoadRequest } from '../kernel/loader.js';
import type { MapSchema } from '../kernel/object.js';

/** The pins of one BPF object, by their names in the folder. */
export interface PinnedObject {
  links: string[];
  /** As Misses reads them. */
  programs: string[];
  standIns: string | undefined;
  kretprobes: string[];
  unhandledAtStart: number;
  /** Whether what it misses are events. */
  sendsEvents: boolean;
}

/** The structs and enums that the agent read from a generation's objects. */
export interface StoredTypes {
  structs: Record<string, [string, Member][]>;
  enums: Record<string, [string, number][]>;
}

/** All that a later agent needs to adopt a generation, or to read what it recorded and replace it. */
export interface Manifest {
  /** Equal only where loading again would give the same programs. Empty if it should be tried again anyway. */
  fingerprint: string;
  /** As Duty gives it. */
  duty: string;
  /** The generation that it took over from with no call unseen, else 0. */
  follows: number;
  /** Whether all its programs are pinned. */
  isWhole: boolean;
  /** A raw path. */
  scope: string;
  /** Which hierarchy its cgroup IDs belong to. */
  hierarchy: string;
  probes: string[];
  /** By "probe.part". */
  variants: Record<string, string>;
  /** Those of its programs that are pinned. */
  posts: number[];
  types: StoredTypes;
  maps: Record<string, { pin: string; schema?: MapSchema | undefined }>;
  /** By `keyOf` each request, or by a gate's tracepoint. */
  objects: Record<string, PinnedObject>;
  gates: string[];
  /** The requests that the kernel turned down. */
  refusals: Record<string, { reason: string; advice: string }>;
}

export function keyOf({ object, hooks }: LoadRequest): string {
  return JSON.stringify([object, hooks]);
}

/** Keeps each answer in `stored`. */
export function recording(source: TypeSource, stored: StoredTypes): TypeSource {
  const kept = <Value>(table: Record<string, [string, Value][]>, name: string, answer: Map<string, Value>) => {
    if (answer.size > 0) table[name] = [...answer];
    return answer;
  };
  return {
    members: (name) => kept(stored.structs, name, source.members(name)),
    enumValues: (name) => kept(stored.enums, name, source.enumValues(name)),
  };
}

export function replaying({ structs, enums }: StoredTypes): TypeSource {
  return { members: (name) => new Map(structs[name]), enumValues: (name) => new Map(enums[name]) };
}

/** What each 64-bit word of a map's values counts, by a name that holds across layouts. */
export function wordsOf(schema: MapSchema | undefined, { enums }: StoredTypes): string[] {
  const kinds = new Map(enums.record_kind?.map(([name, kind]) => [`by_kind.${kind}`, name]));
  return schema?.value.map(({ path }) => kinds.get(path) ?? path) ?? [];
}
