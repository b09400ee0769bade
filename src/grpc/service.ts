import type { Duplex } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { type DescMessage, fromBinary, type MessageInitShape, type MessageShape } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import {
  type ConnectionInjector,
  type handleUnaryCall,
  logVerbosity,
  Server,
  ServerCredentials,
  type ServerWritableStream,
  setLogVerbosity,
  status,
} from '@grpc/grpc-js';
import { encoderOf, type Method, pathOf, unchanged } from '../api/codec.js';
import {
  AgentService,
  type GetStatusResponseSchema,
  StreamEventsRequestSchema,
} from '../api/generated/cgwatch/v1/agent_pb.js';
import { cgroupsMeant } from '../common/cgroup-path.js';
import { BadRequest, messageOf } from '../common/errors.js';
import type { Log } from '../common/log.js';
import type { Tally } from '../common/tally.js';
import { rawOf } from '../common/text.js';
import type { EventStream } from '../events/stream.js';
import type { TimeWindow } from '../events/time-window.js';
import type { Clock } from '../kernel/clock.js';
import { type CgroupSources, listCgroups, NoSuchCgroup } from './cgroup-list.js';
import { type Ending, EventCall } from './event-call.js';
import { copyingSink, directSink } from './message-sink.js';
import { addStandardServices } from './standard-services.js';

export type Refusal = 'bad_request' | 'too_many_clients' | 'too_many_connections' | 'tls';

export interface ServiceSources extends CgroupSources {
  node: string;
  maxClients: number;
  stream: EventStream;
  clock: Clock;
  log: Log;
  /** How long an event may be held before it is published, and whether any are held or unread. */
  delay?: { longestMs: number; hasBacklog(): boolean };
  status(): MessageInitShape<typeof GetStatusResponseSchema>;
}

const LARGEST_REQUEST = 1024 * 1024;
const FAREWELL_MS = 1000;
/** What an event may take from the kernel to the log, beyond any wait for names. */
const TRANSIT_MS = 250;

function decodeRequest<Schema extends DescMessage>(schema: Schema, bytes: Buffer): MessageShape<Schema> {
  try {
    return fromBinary(schema, bytes);
  } catch (error) {
    throw new BadRequest('request', messageOf(error));
  }
}

/** AgentService, health and reflection, on connections that are handed to it. */
export class GrpcService {
  private readonly server: Server;
  private readonly layout: string;
  private readonly injector: ConnectionInjector;
  private readonly calls = new Map<ServerWritableStream<Buffer, Buffer>, EventCall>();
  private readonly hurried = new Set<EventCall>();

  constructor(
    private readonly sources: ServiceSources,
    private readonly refusals: Tally<Refusal>,
  ) {
    setLogVerbosity(logVerbosity.NONE);
    this.server = new Server({
      'grpc.enable_channelz': 0,
      'grpc.max_receive_message_length': LARGEST_REQUEST,
      'grpc.max_concurrent_streams': sources.maxClients + 16,
      'grpc.keepalive_time_ms': 300_000,
    });
    const { streamEvents, listCgroups: list, getStatus } = AgentService.method;
    this.server.register(pathOf(streamEvents), this.streamEvents, unchanged, unchanged, 'serverStream');
    this.layout = sources.status().cgroupLayout ?? '';
    this.unary(getStatus, () => {
      const { stream } = sources;
      const time = timestampFromMs(stream.nowMs);
      const run = { hasTimeRanges: true, runResumed: stream.isResumed };
      return Object.assign(sources.status(), { cursor: stream.cursor, time, ...run });
    });
    this.unary(list, async (request) => ({
      cgroups: await listCgroups({ ...request, path: this.livePath(request.path) }, sources),
      node: sources.node,
      uptimeSeconds: sources.clock.sinceBootNs() / 1e9,
    }));
    addStandardServices(this.server, AgentService);
    this.injector = this.server.createConnectionInjector(ServerCredentials.createInsecure());
  }

  get clients(): number {
    return this.calls.size;
  }

  /** Whether a client has asked for low latency. */
  get isHurried(): boolean {
    return this.hurried.size > 0;
  }

  /** Whether a batch of whole events is on its way to a client that is reading. */
  get isSending(): boolean {
    for (const feed of this.calls.values()) if (feed.isSending) return true;
    return false;
  }

  serve(connection: Duplex): void {
    this.injector.injectConnection(connection);
  }

  /** Gives clients a moment to take the last events, then tells them to come back later. */
  async close(): Promise<void> {
    const deadline = performance.now() + FAREWELL_MS;
    const until = async (done: () => boolean): Promise<void> => {
      while (!done() && performance.now() < deadline) await setTimeout(5);
    };
    await until(() => [...this.calls.values()].every(({ caughtUp }) => caughtUp));
    for (const [call, feed] of this.calls) {
      feed.end();
      call.emit('error', { code: status.UNAVAILABLE, details: 'the agent is stopping' });
    }
    await until(() => this.calls.size === 0);
    this.server.forceShutdown();
  }

  private readonly streamEvents = (call: ServerWritableStream<Buffer, Buffer>): void => {
    const { stream, maxClients, log } = this.sources;
    if (this.calls.size >= maxClients) {
      this.refusals.add('too_many_clients');
      call.emit('error', {
        code: status.RESOURCE_EXHAUSTED,
        details: `the agent already has ${maxClients} clients (--max-clients)`,
      });
      return;
    }
    try {
      const request = decodeRequest(StreamEventsRequestSchema, call.request);
      const subscription = stream.subscribe(request, this.layout);
      const direct = directSink(call);
      if (!direct) log.warn('this release of grpc-js makes event streams cost more CPU');
      const ending = this.endingOf(subscription.selection.window, () => call.end());
      const feed = new EventCall(direct ?? copyingSink(call), subscription, stream, ending);
      this.calls.set(call, feed);
      if (request.lowLatency) this.hurried.add(feed);
      call.once('cancelled', () => {
        feed.end();
        this.calls.delete(call);
        this.hurried.delete(feed);
      });
    } catch (error) {
      call.emit('error', this.statusOf(error));
    }
  };

  private endingOf(window: TimeWindow | undefined, complete: () => void): Ending | undefined {
    if (!window || window.untilMs === Number.POSITIVE_INFINITY) return undefined;
    const { stream, delay } = this.sources;
    const lateMs = (delay?.longestMs ?? 0) + TRANSIT_MS;
    // Records that waited in the ring, as when no agent ran, are held from the moment that they are read.
    let readMs = window.untilMs;
    const isDue = (): boolean => {
      const { nowMs } = stream;
      if (nowMs > readMs && window.lastMs <= window.untilMs + lateMs && delay?.hasBacklog()) readMs = nowMs;
      return nowMs > readMs + lateMs;
    };
    return { isDue, complete };
  }

  /** Of the cgroups that a path may stand for, the first that exists. */
  private livePath(typed: string): string {
    const paths = cgroupsMeant(typed, this.layout);
    return paths.find((path) => this.sources.table.findLive(rawOf(path))) ?? paths.at(-1) ?? typed;
  }

  private unary<Input extends DescMessage, Output extends DescMessage>(
    method: Method<Input, Output>,
    answer: (request: MessageShape<Input>) => MessageInitShape<Output> | Promise<MessageInitShape<Output>>,
  ): void {
    const handler: handleUnaryCall<Buffer, MessageInitShape<Output>> = async (call, respond) => {
      try {
        respond(null, await answer(decodeRequest<Input>(method.input, call.request)));
      } catch (error) {
        respond(this.statusOf(error));
      }
    };
    this.server.register(pathOf(method), handler, encoderOf<Output>(method.output), unchanged, 'unary');
  }

  private statusOf(error: unknown): { code: status; details: string } {
    const details = messageOf(error);
    if (error instanceof NoSuchCgroup) return { code: status.NOT_FOUND, details };
    if (error instanceof BadRequest) {
      this.refusals.add('bad_request');
      return { code: status.INVALID_ARGUMENT, details };
    }
    this.sources.log.error('a gRPC call failed', { reason: details });
    return { code: status.INTERNAL, details };
  }
}
