import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { type Address, parseAddress } from '../common/address.js';
import { UsageError } from '../common/errors.js';
import { decodeEvents } from './batch.js';
import { checkTls } from './client-tls.js';
import type { ClusterBatch, ClusterEventOptions, ClusterOptions, EncodedClusterBatch } from './cluster-types.js';
import { Merge } from './merge.js';
import { checkTimeRange } from './time-range.js';

const LOOKUP_MS = 10_000;

/** A client of all the agents behind some names and addresses. It follows nodes, wherever their agents answer. */
export class ClusterClient {
  private readonly addresses: Address[];

  constructor(private readonly options: ClusterOptions) {
    this.addresses = options.servers.map(parseAddress);
    if (this.addresses.length === 0) throw new UsageError('servers: expected at least one');
    if (!((options.lookupMs ?? LOOKUP_MS) > 0)) throw new UsageError('lookupMs: expected more than 0');
  }

  /** Every matching event of every agent once and in that agent's order, or a gap in its place. */
  async *events(options: ClusterEventOptions = {}): AsyncGenerator<Event> {
    for await (const batch of this.batches(options)) yield* batch.events;
  }

  /** The same in batches, with heartbeats. Each batch is from one agent. */
  async *batches(options: ClusterEventOptions = {}): AsyncGenerator<ClusterBatch> {
    for await (const { bytes, ...place } of this.encodedBatches({ ...options, compact: true }))
      yield { events: decodeEvents(bytes), ...place };
  }

  /** The same before decoding, for a consumer that stores or forwards them. */
  async *encodedBatches(options: ClusterEventOptions = {}): AsyncGenerator<EncodedClusterBatch> {
    checkTimeRange(options);
    const { tls, lookupMs = LOOKUP_MS } = this.options;
    const cluster = { addresses: this.addresses, tls: tls && checkTls(tls), serverName: tls?.serverName, lookupMs };
    yield* new Merge(cluster, options).batches();
  }
}
