import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { timestampFromDate } from '@bufbuild/protobuf/wkt';
import { Client, credentials, type ServiceError, status } from '@grpc/grpc-js';
import { callUnary, encoderOf, type Method, pathOf, unchanged } from '../api/codec.js';
import type { FilterInit } from '../api/filter-init.js';
import { AgentService, StreamEventsRequestSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { AgentError, type Approach } from './agent-error.js';
import { cursorOf, type EncodedBatch } from './batch.js';
import type { CheckedTls } from './client-tls.js';
import type { Endpoint } from './endpoints.js';
import type { TimeRange } from './time-range.js';

export interface StreamRequest extends TimeRange {
  compact?: boolean | undefined;
  lowLatency?: boolean | undefined;
  allRuns?: boolean | undefined;
  from?: string | undefined;
  include?: FilterInit[] | undefined;
  exclude?: FilterInit[] | undefined;
}

/** The agent sends a heartbeat every few seconds, so this much silence is a dead connection. */
const SILENCE_MS = 60_000;
const RETRY_MS = { first: 100, most: 2000 };
const CHANNEL = {
  'grpc.max_receive_message_length': -1,
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_channelz': 0,
  'grpc.enable_http_proxy': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc-node.flow_control_window': 4 * 1024 * 1024,
};

/** How long to wait before the next attempt, given the wait before the last; 0 if there was none. */
export function nextDelay(last: number): number {
  return Math.min(RETRY_MS.most, 2 * last || RETRY_MS.first);
}

function activity(call: NodeJS.EventEmitter, onSilence: () => void): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(onSilence, SILENCE_MS);
    const wake = (): void => {
      clearTimeout(timer);
      call.off('readable', wake).off('error', wake).off('end', wake);
      resolve();
    };
    call.on('readable', wake).on('error', wake).on('end', wake);
  });
}

/** One channel to one address. Its calls fail with AgentError, and are not tried again. */
export class Connection {
  readonly server: string;
  readonly isLookedUp: boolean;
  private readonly client: Client;
  private readonly approach: Approach;
  private readonly streams = new Set<{ cancel(): void }>();
  private closed = false;

  constructor({ server, name, isLookedUp = false }: Endpoint, tls: CheckedTls | undefined, hasWorked = false) {
    this.server = server;
    this.isLookedUp = isLookedUp;
    if (!tls || name === undefined) {
      this.approach = { transport: name === undefined ? 'unix' : 'plaintext', hasWorked };
      this.client = new Client(server, credentials.createInsecure(), CHANNEL);
      return;
    }
    this.approach = { transport: 'tls', doubt: tls.doubt(), hasWorked };
    const secure = credentials.createSsl(tls.ca, tls.key, tls.cert, {
      checkServerIdentity: (_, peer) => checkServerIdentity(name, peer),
    });
    // The handshake itself cannot name an address.
    const announced = isIP(name) ? 'cgwatch' : name;
    this.client = new Client(server, secure, { ...CHANNEL, 'grpc.ssl_target_name_override': announced });
  }

  async call<Input extends DescMessage, Output extends DescMessage>(
    method: Method<Input, Output>,
    request: MessageInitShape<Input>,
    timeoutMs: number,
  ): Promise<MessageShape<Output>> {
    try {
      return await callUnary<Input, Output>(this.client, method, request, timeoutMs);
    } catch (cause) {
      throw this.errorOf(cause as ServiceError);
    }
  }

  get isClosed(): boolean {
    return this.closed;
  }

  /** Ends quietly once the connection is closed, and when the agent has sent all up to `until`. */
  async *stream(wanted: StreamRequest): AsyncGenerator<EncodedBatch> {
    if (this.closed) return;
    const [since, until] = [wanted.since, wanted.until].map((time) => time && timestampFromDate(time));
    const { from, include, exclude, allRuns, compact, lowLatency } = wanted;
    const fields = { from, include, exclude, allRuns, since, until, compact, lowLatency };
    const request = encoderOf(StreamEventsRequestSchema)(fields);
    const path = pathOf(AgentService.method.streamEvents);
    const call = this.client.makeServerStreamRequest(path, unchanged, unchanged, request);
    // Reading on after an error lets the batches that came before it through.
    let failure: Pick<ServiceError, 'code' | 'details'> | undefined;
    call.on('error', (error: ServiceError) => {
      failure ??= error;
    });
    const onSilence = (): void => {
      failure = { code: status.UNAVAILABLE, details: `it has been silent for ${SILENCE_MS / 1000} seconds` };
      call.cancel();
    };
    this.streams.add(call);
    try {
      while (!this.closed) {
        const bytes = call.read() as Buffer | null;
        if (bytes) this.approach.hasWorked = true;
        if (bytes) yield { bytes, cursor: cursorOf(bytes) };
        else if (failure) throw this.errorOf(failure);
        else if (call.readableEnded) return;
        else await activity(call, onSilence);
      }
    } finally {
      this.streams.delete(call);
      call.cancel();
    }
  }

  readonly close = (): void => {
    this.closed = true;
    for (const call of this.streams) call.cancel();
    this.client.close();
  };

  private errorOf(cause: Pick<ServiceError, 'code' | 'details'>): AgentError {
    return new AgentError(this.server, cause, this.approach);
  }
}
