import { createServer, type Server, type Socket } from 'node:net';
import type { Address } from '../common/address.js';
import type { Certificates } from '../common/certificates.js';
import { messageOf } from '../common/errors.js';
import { CAUSES, logFailure, screen } from '../common/handshakes.js';
import { listen } from '../common/listen.js';
import type { Log } from '../common/log.js';
import { Tally } from '../common/tally.js';
import type { GrpcService, Refusal, ServiceSources } from './service.js';

const SPARE_CONNECTIONS = 64;

/** The gRPC sockets. The service and its libraries take megabytes, so they are loaded for the first connection. */
export class GrpcListeners {
  readonly refusals = new Tally<Refusal>(['bad_request', 'too_many_clients', 'too_many_connections', 'tls']);
  private readonly servers: Server[] = [];
  private loading: Promise<GrpcService> | undefined;
  private service: GrpcService | undefined;

  constructor(
    /** Resolves once the agent has started. */
    private readonly sources: Promise<ServiceSources>,
    private readonly maxClients: number,
    private readonly log: Log,
  ) {}

  get clients(): number {
    return this.service?.clients ?? 0;
  }

  get isHurried(): boolean {
    return this.service?.isHurried ?? false;
  }

  get isSending(): boolean {
    return this.service?.isSending ?? false;
  }

  /** With certificates, a TCP listener requires mutual TLS. Returns the addresses bound. */
  async listen(addresses: readonly Address[], certificates: Certificates | undefined): Promise<Address[]> {
    const outcomes = { accept: this.accept, countRefusal: this.countRefusal };
    const secure = certificates && (await import('./secure-server.js')).secureServers(certificates, this.log, outcomes);
    const bound: Address[] = [];
    for (const address of addresses) {
      const server = secure && 'port' in address ? secure() : this.plainServer(address);
      server.maxConnections = this.maxClients + SPARE_CONNECTIONS;
      server.on('drop', () => this.refusals.add('too_many_connections'));
      bound.push(await listen(server, address, '--grpc-listen'));
      server.on('error', (error) => this.log.warn('cannot accept a gRPC connection', { reason: error.message }));
      this.servers.push(server);
    }
    return bound;
  }

  /** Also removes the socket files. */
  async close(): Promise<void> {
    for (const server of this.servers) server.close();
    await this.service?.close();
  }

  private plainServer(address: Address): Server {
    const server = createServer({ noDelay: true }, this.accept);
    if ('path' in address) return server;
    screen(server, false, (socket) => {
      this.countRefusal();
      logFailure(this.log, 'grpc', 'unwantedTls', { peer: socket.remoteAddress });
      // Any answer that is not TLS tells the client's library what is wrong.
      socket.resume().end(`${CAUSES.unwantedTls}\n`);
    });
    return server;
  }

  private readonly countRefusal = (): void => this.refusals.add('tls');

  private readonly accept = (socket: Socket): void => {
    socket.on('error', () => socket.destroy());
    this.loading ??= Promise.all([import('./service.js'), this.sources]).then(([{ GrpcService }, sources]) => {
      this.service = new GrpcService(sources, this.refusals);
      return this.service;
    });
    this.loading.then(
      (service) => socket.destroyed || service.serve(socket),
      (error) => {
        this.log.error('cannot start the gRPC service', { reason: messageOf(error) });
        socket.destroy();
      },
    );
  };
}
