import type { Names } from '../cgroup.js';

export const CALL_TIMEOUT_MS = 5000;

/** A container runtime's API. Every call only reads, and rejects when it fails or takes too long. */
export interface RuntimeClient {
  /** Returns the runtime's name. */
  hello(): Promise<string>;
  /** The names of those containers and sandboxes that the runtime knows, with all their pod labels. */
  lookUp(ids: readonly string[]): Promise<Map<string, Names>>;
  close(): void;
}

/** The socket answers, but does not offer this API. */
export class WrongApi extends Error {}
