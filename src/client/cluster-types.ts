import type { Batch, EncodedBatch } from './batch.js';
import type { EventOptions } from './client.js';
import type { ClientTls } from './client-tls.js';

export interface ClusterOptions {
  /** Each is "unix:PATH" or "HOST:PORT". A name stands for all its addresses. */
  servers: readonly string[];
  /** Without it, TCP connections are plaintext. */
  tls?: ClientTls | undefined;
  /** How often names are looked up again. The default is 10 seconds. */
  lookupMs?: number | undefined;
}

/** Something that the stream cannot show, for a person to read. */
export interface Notice {
  /**
   * "unreachable": an address fails, and is tried again. "unresolved": so does a name, and its last addresses stay.
   * "gone": an agent or an address is given up. "overlap": two agents watch the same cgroups of one node.
   */
  kind: 'unreachable' | 'unresolved' | 'gone' | 'overlap';
  message: string;
  server?: string | undefined;
  node?: string | undefined;
}

export interface ClusterEventOptions extends Omit<EventOptions, 'from' | 'onDisconnect'> {
  /** "now" (the default), "oldest", a position to go on from, or a cursor if there is only one address. */
  from?: string | undefined;
  /** Without it, "gone" is a process warning, since it may mean a loss. */
  onNotice?: ((notice: Notice) => void) | undefined;
}

interface Placed {
  /** The node whose agent sent the batch. */
  node: string;
  /** Covers every agent. Store it once this batch and all before it are handled, and pass it as `from` later. */
  position: string;
}

export type ClusterBatch = Batch & Placed;
export type EncodedClusterBatch = EncodedBatch & Placed;
