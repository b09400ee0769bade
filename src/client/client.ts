import { isIP } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { checkServerIdentity } from 'node:tls';
import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { Client, credentials, type ServiceError, status } from '@grpc/grpc-js';
import { callUnary, encoderOf, type Method, pathOf, unchanged } from '../api/codec.js';
import {
  AgentService,
  type FilterSchema,
  type GetStatusResponse,
  type ListCgroupsRequestSchema,
  type ListCgroupsResponse,
  StreamEventsRequestSchema,
} from '../api/generated/cgwatch/v1/agent_pb.js';
import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { DEFAULT_SOCKET, formatAddress, parseAddress } from '../common/address.js';
import { UserError } from '../common/errors.js';
import { type Batch, cursorOf, decodeEvents, type EncodedBatch } from './batch.js';

export interface ClientTls {
  /** PEM. The authority that signed the agent's certificate; the system's if left out. */
  ca?: Buffer | undefined;
  cert?: Buffer | undefined;
  key?: Buffer | undefined;
  /** The name to expect in the agent's certificate, if not the host's. */
  serverName?: string | undefined;
}

export interface ClientOptions {
  /** "unix:PATH" or "HOST:PORT". The default is the agent's usual socket. */
  server?: string | undefined;
  /** Without it, a TCP connection is plaintext. */
  tls?: ClientTls | undefined;
}

export type FilterInit = MessageInitShape<typeof FilterSchema>;
export type ListOptions = MessageInitShape<typeof ListCgroupsRequestSchema>;

export interface EventOptions {
  /** "now" (the default), "oldest", or a cursor to continue after. */
  from?: string | undefined;
  include?: FilterInit[] | undefined;
  exclude?: FilterInit[] | undefined;
  /** Ends the iteration. */
  signal?: AbortSignal | undefined;
  /** Keep trying even if the first connection fails. */
  waitForAgent?: boolean | undefined;
  /** Called once for each outage. */
  onDisconnect?: ((error: AgentError) => void) | undefined;
}

export class AgentError extends UserError {
  /** The gRPC status code. */
  readonly code: number;

  constructor(server: string, { code, details }: Pick<ServiceError, 'code' | 'details'>) {
    super(code === status.UNAVAILABLE ? `no agent answers at ${server}: ${causeOf(details)}` : `${server}: ${details}`);
    this.code = code;
  }
}

function causeOf(details: string): string {
  if (/EACCES/.test(details)) return 'permission denied; run as root';
  if (/ENOENT|ECONNREFUSED/.test(details)) return 'start one with "cgwatch run", or give its address with --server';
  return details.replace(/^No connection established. Last error: |\.? Resolution note:.*/gs, '').trim();
}

const CALL_TIMEOUT_MS = 60_000;
const RETRY_MS = { first: 100, most: 2000 };
/** The agent sends a heartbeat every few seconds, so this much silence is a dead connection. */
const SILENCE_MS = 60_000;
/** Trying again cannot help with these. */
const FINAL_CODES = [status.INVALID_ARGUMENT, status.UNIMPLEMENTED, status.PERMISSION_DENIED, status.UNAUTHENTICATED];

/** A client of one agent. */
export class AgentClient {
  readonly server: string;
  private readonly tls: (ClientTls & { serverName: string }) | undefined;

  constructor({ server = DEFAULT_SOCKET, tls }: ClientOptions = {}) {
    const address = parseAddress(server);
    if ('path' in address) this.server = formatAddress(address);
    else {
      const host = address.host || 'localhost';
      this.server = formatAddress({ ...address, host });
      this.tls = tls && { ...tls, serverName: tls.serverName ?? host };
    }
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
    for await (const { bytes, cursor } of this.encodedBatches(options)) yield { events: decodeEvents(bytes), cursor };
  }

  /** The same before decoding, for a consumer that stores or forwards them. */
  async *encodedBatches(options: EventOptions = {}): AsyncGenerator<EncodedBatch> {
    const { signal } = options;
    let from = options.from;
    let mayRetry = options.waitForAgent === true;
    let delay = 0;
    while (!signal?.aborted) {
      try {
        for await (const batch of this.stream({ ...options, from })) {
          from = batch.cursor;
          mayRetry = true;
          delay = 0;
          yield batch;
        }
      } catch (cause) {
        if (signal?.aborted) return;
        const error = new AgentError(this.server, cause as ServiceError);
        if (!mayRetry || FINAL_CODES.includes(error.code)) throw error;
        if (delay === 0) options.onDisconnect?.(error);
      }
      delay = Math.min(RETRY_MS.most, 2 * delay || RETRY_MS.first);
      await setTimeout(delay, undefined, { signal }).catch(() => {});
    }
  }

  private async *stream({ from, include, exclude, signal }: EventOptions): AsyncGenerator<EncodedBatch> {
    const request = encoderOf(StreamEventsRequestSchema)({ from, include, exclude });
    const client = this.connect();
    const call = client.makeServerStreamRequest(
      pathOf(AgentService.method.streamEvents),
      unchanged,
      unchanged,
      request,
    );
    const cancel = (): void => call.cancel();
    // Reading on after an error lets the batches that came before it through.
    let failure: unknown;
    call.on('error', (error) => {
      failure = error;
    });
    signal?.addEventListener('abort', cancel);
    try {
      while (!signal?.aborted) {
        const bytes = call.read() as Buffer | null;
        if (bytes) yield { bytes, cursor: cursorOf(bytes) };
        else if (failure) throw failure;
        else if (call.readableEnded) return;
        else await this.activity(call, cancel);
      }
    } finally {
      signal?.removeEventListener('abort', cancel);
      cancel();
      client.close();
    }
  }

  private activity(call: NodeJS.EventEmitter, onSilence: () => void): Promise<void> {
    return new Promise((resolve) => {
      const timer = globalThis.setTimeout(onSilence, SILENCE_MS);
      const wake = (): void => {
        clearTimeout(timer);
        call.off('readable', wake).off('error', wake).off('end', wake);
        resolve();
      };
      call.on('readable', wake).on('error', wake).on('end', wake);
    });
  }

  private async call<Input extends DescMessage, Output extends DescMessage>(
    method: Method<Input, Output>,
    request: MessageInitShape<Input>,
  ): Promise<MessageShape<Output>> {
    const client = this.connect();
    try {
      return await callUnary<Input, Output>(client, method, request, CALL_TIMEOUT_MS);
    } catch (cause) {
      throw new AgentError(this.server, cause as ServiceError);
    } finally {
      client.close();
    }
  }

  private connect(): Client {
    const options = {
      'grpc.max_receive_message_length': -1,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_channelz': 0,
      'grpc.enable_http_proxy': 0,
      'grpc.service_config_disable_resolution': 1,
      'grpc-node.flow_control_window': 4 * 1024 * 1024,
    };
    if (!this.tls) return new Client(this.server, credentials.createInsecure(), options);
    const { ca, key, cert, serverName } = this.tls;
    const secure = credentials.createSsl(ca, key, cert, {
      checkServerIdentity: (_, peer) => checkServerIdentity(serverName, peer),
    });
    // The handshake itself cannot name an address.
    const announced = isIP(serverName) ? 'cgwatch' : serverName;
    return new Client(this.server, secure, { ...options, 'grpc.ssl_target_name_override': announced });
  }
}
