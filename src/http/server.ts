import { createServer, type IncomingMessage, type RequestListener, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Certificates } from '../common/certificates.js';
import { messageOf, UserError } from '../common/errors.js';
import { HANDSHAKE_MS, isTls, logFailure, screen, watchHandshakes } from '../common/handshakes.js';
import type { Log } from '../common/log.js';
import { Tally } from '../common/tally.js';
import type { Registry } from '../metrics/registry.js';
import { acceptsGzip, sendScrape } from './scrape.js';

const MOST_CONNECTIONS = 128;
const MOST_SCRAPES = 16;
const LIMITS = { headersTimeout: 10_000, requestTimeout: 10_000, keepAliveTimeout: 75_000, maxHeaderSize: 16 * 1024 };
const STALL_MS = 30_000;
const REFUSALS: Record<string, string> = {
  HPE_HEADER_OVERFLOW: '431 Request Header Fields Too Large',
  ERR_HTTP_REQUEST_TIMEOUT: '408 Request Timeout',
};

const WANTS_TLS = 'HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\nthis port speaks TLS; use https://\n';

const index = (hasPage: boolean): string => `<!doctype html>
<title>cgwatch</title>
<h1>cgwatch</h1>${hasPage ? '\n<p><a href="ui/">See the workloads of this node, live</a></p>' : ''}
<ul>
<li><a href="metrics">metrics</a></li>
<li><a href="healthz">healthz</a></li>
<li><a href="readyz">readyz</a></li>
</ul>
`;

export interface Page {
  /** `path` is what follows /ui/. Resolves to a status and its reason if it has sent nothing. */
  serve(path: string, response: ServerResponse, gzip: boolean): Promise<[status: number, reason: string] | undefined>;
}

export interface HttpSources {
  /** Undefined while the agent starts. */
  registry(): Registry | undefined;
  /** Why the agent is not ready, if it is not. */
  unready(): string | undefined;
  /** Loads the live page, unless that is off. */
  openPage?: (() => Promise<Page>) | undefined;
}

function reply(response: ServerResponse, status: number, body: string, type = 'text/plain'): void {
  response.writeHead(status, { 'Content-Type': `${type}; charset=utf-8`, 'X-Content-Type-Options': 'nosniff' });
  response.end(body);
}

/** Serves metrics, health and the page. At a limit it drops its oldest client, so stuck ones cannot lock Prometheus out. */
export class HttpServer {
  readonly failures = new Tally(['abandoned', 'bad_request', 'evicted', 'internal']);
  scrapes = 0;
  scrapeSeconds = 0;
  /** Least recently used first. */
  private readonly connections = new Set<Socket>();
  private readonly scraping = new Set<ServerResponse>();
  private page: Promise<Page> | undefined;

  constructor(
    private readonly sources: HttpSources,
    private readonly log: Log,
  ) {}

  async create(certificates: Certificates | undefined): Promise<Server> {
    const handle: RequestListener = (request, response) => {
      if (this.connections.delete(request.socket)) this.connections.add(request.socket);
      this.route(request, response).catch((error) => this.fail(response, error));
    };
    const server = certificates ? await this.createSecure(certificates, handle) : createServer(LIMITS, handle);
    server.setTimeout(STALL_MS);
    server.on('connection', (socket: Socket) => {
      this.admit(this.connections, socket, MOST_CONNECTIONS);
      socket.once('close', () => this.connections.delete(socket));
    });
    server.on('clientError', (error: NodeJS.ErrnoException & { rawPacket?: Buffer }, socket: Socket) => {
      if (!certificates && error.rawPacket && isTls(error.rawPacket))
        logFailure(this.log, 'metrics', 'unwantedTls', { peer: socket.remoteAddress });
      if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') this.failures.add('bad_request');
      const status = REFUSALS[error.code ?? ''] ?? '400 Bad Request';
      if (socket.writable) socket.write(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`);
      socket.destroy();
    });
    return server;
  }

  private async createSecure(certificates: Certificates, handle: RequestListener): Promise<Server> {
    const https = await import('node:https');
    const server = https.createServer({ ...LIMITS, ...certificates.current, handshakeTimeout: HANDSHAKE_MS }, handle);
    certificates.watch(this.log, (credentials) => server.setSecureContext(credentials));
    watchHandshakes(server, 'metrics', certificates, this.log);
    screen(server, true, (socket) => {
      this.failures.add('bad_request');
      logFailure(this.log, 'metrics', 'plaintext', { peer: socket.remoteAddress });
      socket.resume().end(WANTS_TLS);
    });
    return server;
  }

  private admit<Client extends { destroy(): unknown }>(clients: Set<Client>, client: Client, limit: number): void {
    const [oldest] = clients;
    if (oldest && clients.size >= limit) {
      clients.delete(oldest);
      oldest.destroy();
      this.failures.add('evicted');
    }
    clients.add(client);
  }

  private async route(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, path = '', query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? [];
    const registry = this.sources.registry();
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      this.failures.add('bad_request');
      response.setHeader('Allow', 'GET, HEAD').setHeader('Connection', 'close');
      reply(response, 405, 'only GET and HEAD are allowed\n');
    } else if (path === '/') reply(response, 200, index(this.sources.openPage !== undefined), 'text/html');
    else if (path === '/healthz') reply(response, 200, 'ok\n');
    else if (path === '/readyz') {
      const reason = this.sources.unready();
      reply(response, reason ? 503 : 200, `${reason ?? 'ok'}\n`);
    } else if (/^\/ui(\/|$)/.test(path)) await this.servePage(request, response, path.slice('/ui/'.length));
    else if (path !== '/metrics') reply(response, 404, 'not found\n');
    else if (!registry) reply(response, 503, 'starting\n');
    else await this.scrape(request, response, registry, new URLSearchParams(query));
  }

  private async servePage(request: IncomingMessage, response: ServerResponse, path: string): Promise<void> {
    this.page ??= this.sources.openPage?.().catch((error) => {
      this.page = undefined;
      throw error;
    });
    if (!this.page) return reply(response, 404, 'the page is off: the agent runs with --ui false\n');
    const refusal = await (await this.page).serve(path, response, acceptsGzip(request));
    if (refusal) reply(response, refusal[0], `${refusal[1]}\n`);
  }

  private async scrape(
    request: IncomingMessage,
    response: ServerResponse,
    registry: Registry,
    query: URLSearchParams,
  ): Promise<void> {
    const start = performance.now();
    this.admit(this.scraping, response, MOST_SCRAPES);
    // With nothing left to send, the silence is the agent's own. The next write starts the timer again.
    response.on('timeout', () => {
      if (response.writableLength > 0) response.destroy();
    });
    try {
      const scraper = `${request.socket.remoteAddress} ${request.headers['user-agent']} ${query}`.slice(0, 512);
      const scrape = await registry.scrape(scraper, query.getAll('collect[]'), query.getAll('exclude[]'));
      // The last bytes go out some turns after they are made, by when a client that has left is known to have.
      // Node's own listener may end the connection.
      if (request.method === 'GET')
        response.prependOnceListener('finish', () => request.socket.writable && scrape.delivered());
      if (await sendScrape(request, response, scrape.families)) {
        this.scrapes++;
        this.scrapeSeconds += (performance.now() - start) / 1000;
      } else this.failures.add('abandoned');
    } finally {
      this.scraping.delete(response);
    }
  }

  private fail(response: ServerResponse, error: unknown): void {
    const isClients = error instanceof UserError;
    this.failures.add(isClients ? 'bad_request' : 'internal');
    if (!isClients) this.log.error('a scrape failed', { reason: messageOf(error) });
    if (response.headersSent) response.destroy();
    else {
      response.removeHeader('Content-Encoding');
      reply(response, isClients ? 400 : 500, `${messageOf(error)}\n`);
    }
  }
}
