import type { Names } from '../cgroups/cgroup.js';

export const CALL_TIMEOUT_MS = 5000;
/** A runtime may walk a container's files to give their size. */
export const SIZE_TIMEOUT_MS = 60_000;
/** How long containers with no answer wait for a listing. */
const LISTING_PATIENCE_MS = 300;

/** Waits for a listing, but not for long. Returns whether it is still under way. */
export async function isSlow(listing: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const waited = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, LISTING_PATIENCE_MS, true).unref()));
  return Promise.race([listing.then(() => false), waited]).finally(() => clearTimeout(timer));
}

/** What a runtime says of one container or sandbox. */
export interface Answer {
  /** With all its labels. */
  names: Names;
  /** The CPU shares that were asked for: 0 for none, and undefined when the runtime does not say. */
  shares?: number | undefined;
  /** As `container_health_state` gives it. Undefined when the runtime has no health checks. */
  health?: number | undefined;
  /** Only a listing gave this, so the image may be a digest and the shares are unknown. */
  partial?: boolean;
}

export interface Listed {
  names: Names;
  health?: number | undefined;
  /** Asks for what a listing lacks. */
  describe(): Promise<Answer | undefined>;
}

/** What a container has written to its own root. Paths are the host's. */
export interface Layer {
  id: string;
  bytes: number;
  /** NaN when the runtime does not say. */
  inodes: number;
  /** A folder on the same file system. */
  folder: string;
  /** A log that counts as the container's too. */
  log?: string;
}

/** A container runtime's API. Every call only reads, and rejects when it fails or takes too long. */
export interface RuntimeClient {
  /** Whether a connection is open, so that a call would start no socket-activated service. */
  readonly isAttached: boolean;
  /** Returns the runtime's name. */
  hello(): Promise<string>;
  /** Undefined when the runtime does not know the ID. A CRI runtime also takes a pod's UID. */
  lookUp(id: string): Promise<Answer | undefined>;
  /** Those of many IDs that the runtime knows, in few calls. */
  list(ids: readonly string[]): Promise<Map<string, Listed>>;
  /** Those that it has measured. It makes no further call for an ID that is no longer wanted. */
  layers(ids: readonly string[], isWanted: (id: string) => boolean): AsyncIterable<Layer>;
  /** "later" while the runtime takes the container to be running. */
  exitCode(id: string): Promise<number | 'later' | undefined>;
  close(): void;
}

/** The socket answers, but does not offer this API. */
export class WrongApi extends Error {}
