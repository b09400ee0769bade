import { setTimeout } from 'node:timers/promises';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { status } from '@grpc/grpc-js';
import type { Method } from '../api/codec.js';
import type { FilterInit } from '../api/filter-init.js';
import {
  AgentService,
  type GetStatusResponse,
  type ListCgroupsRequestSchema,
  type ListCgroupsResponse,
} from '../api/generated/cgwatch/v1/agent_pb.js';
import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { DEFAULT_SOCKET, parseAddress } from '../common/address.js';
import { AgentError } from './agent-error.js';
import { type Batch, decodeEvents, type EncodedBatch } from './batch.js';
import { type CheckedTls, type ClientTls, checkTls } from './client-tls.js';
import { Connection, nextDelay } from './connection.js';
import { type Endpoint, endpointOf } from './endpoints.js';
import { checkTimeRange, requireTimeRanges, type TimeRange } from './time-range.js';

export interface ClientOptions {
  /** "unix:PATH" or "HOST:PORT". The default is the agent's usual socket. */
  server?: string | undefined;
  /** Without it, a TCP connection is plaintext. */
  tls?: ClientTls | undefined;
}

export type ListOptions = MessageInitShape<typeof ListCgroupsRequestSchema>;

export interface EventOptions extends TimeRange {
  /** "now" (the default), "oldest" for all that is kept, or a cursor to continue after. */
  from?: string | undefined;
  include?: FilterInit[] | undefined;
  exclude?: FilterInit[] | undefined;
  /** Has events gather in the agent for 2 ms, not 43. That costs it several times the CPU on a quiet node. */
  lowLatency?: boolean | undefined;
  /** For `encodedBatches`: lets a response hold what its events share only once. Decoded events are always whole. */
  compact?: boolean | undefined;
  /** Ends the iteration. */
  signal?: AbortSignal | undefined;
  /** Keep trying even if the first connection fails. */
  waitForAgent?: boolean | undefined;
  /** Called once for each outage. */
  onDisconnect?: ((error: AgentError) => void) | undefined;
}

const CALL_TIMEOUT_MS = 60_000;
/** Trying again cannot help with these. */
const FINAL_CODES = [status.INVALID_ARGUMENT, status.UNIMPLEMENTED, status.PERMISSION_DENIED, status.UNAUTHENTICATED];

/** A client of one agent. */
export class AgentClient {
  readonly server: string;
  private readonly endpoint: Endpoint;
  private readonly tls: ClientTls | undefined;
  private checkedTls: CheckedTls | undefined;

  constructor({ server = DEFAULT_SOCKET, tls }: ClientOptions = {}) {
    this.endpoint = endpointOf(parseAddress(server), tls?.serverName);
    this.server = this.endpoint.server;
    this.tls = this.endpoint.name === undefined ? undefined : tls;
  }

  getStatus(): Promise<GetStatusResponse> {
    return this.call(AgentService.method.getStatus, {});
  }

  listCgroups(options: ListOptions = {}): Promise<ListCgroupsResponse> {
    return this.call(AgentService.method.listCgroups, options);
  }

  /** Every matching event once and in order, or a gap in its place. It reconnects and resumes by itself. */
  async *events(options: EventOptions = {}): AsyncGenerator<Event> {
    for await (const batch of this.batches(options)) yield* batch.events;
  }

  /** The same in batches, with heartbeats. */
  async *batches(options: EventOptions = {}): AsyncGenerator<Batch> {
    for await (const { bytes, cursor } of this.encodedBatches({ ...options, compact: true }))
      yield { events: decodeEvents(bytes), cursor };
  }

  /** The same before decoding, for a consumer that stores or forwards them. */
  async *encodedBatches(options: EventOptions = {}): AsyncGenerator<EncodedBatch> {
    const { signal, since, until } = options;
    checkTimeRange(options);
    let from = options.from;
    let mayRetry = options.waitForAgent === true;
    let delay = 0;
    while (!signal?.aborted) {
      const connection = this.connect();
      signal?.addEventListener('abort', connection.close);
      try {
        if (since || until) {
          const { hasTimeRanges } = await connection.call(AgentService.method.getStatus, {}, CALL_TIMEOUT_MS);
          requireTimeRanges(this.server, hasTimeRanges, options);
        }
        for await (const batch of connection.stream({ ...options, from, allRuns: true })) {
          from = batch.cursor;
          mayRetry = true;
          delay = 0;
          yield batch;
        }
        if (until) return;
      } catch (error) {
        if (signal?.aborted) return;
        if (!(error instanceof AgentError) || !mayRetry || FINAL_CODES.includes(error.code)) throw error;
        if (delay === 0) options.onDisconnect?.(error);
      } finally {
        signal?.removeEventListener('abort', connection.close);
        connection.close();
      }
      delay = nextDelay(delay);
      await setTimeout(delay, undefined, { signal }).catch(() => {});
    }
  }

  private async call<Input extends DescMessage, Output extends DescMessage>(
    method: Method<Input, Output>,
    request: MessageInitShape<Input>,
  ): Promise<MessageShape<Output>> {
    const connection = this.connect();
    try {
      return await connection.call<Input, Output>(method, request, CALL_TIMEOUT_MS);
    } finally {
      connection.close();
    }
  }

  private connect(): Connection {
    this.checkedTls ??= this.tls && checkTls(this.tls);
    return new Connection(this.endpoint, this.checkedTls);
  }
}
