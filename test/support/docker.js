import { once } from 'node:events';
import http from 'node:http';

/** A Docker or Podman service that answers from a map which the test fills, and counts what it is asked. */
export class MockDocker {
  /** By ID: `name`, and optionally `image`, `labels`, `shares`, `restarts`, `health`, `exitCode`, `size` and `log`. */
  containers = new Map();
  /** One of "ping", "inspect", "size", "list" and "other" for each request. */
  calls = [];
  /** A socket-activated service starts at the first. */
  connections = 0;
  open = 0;
  mostOpen = 0;
  /** Runs before each answer, with the kind of call and any ID. It may wait, and may return an error status. */
  intercept = () => {};

  constructor(socket, { podman = false } = {}) {
    Object.assign(this, { socket, podman });
  }

  count(kind) {
    return this.calls.filter((call) => call === kind).length;
  }

  async start() {
    this.server = http.createServer(async (request, response) => {
      const { pathname, searchParams } = new URL(request.url, 'http://docker');
      const id = /^\/containers\/(\w+)\/json$/.exec(pathname)?.[1];
      const inspection = searchParams.get('size') === 'true' ? 'size' : 'inspect';
      const known = id ? inspection : { '/_ping': 'ping', '/containers/json': 'list' }[pathname];
      const kind = (request.method === 'GET' && known) || 'other';
      this.calls.push(kind);
      this.mostOpen = Math.max(this.mostOpen, ++this.open);
      const refusal = await this.intercept(kind, id);
      const body = this.#answer(kind, id, searchParams);
      this.open--;
      response.writeHead(refusal ?? (body ? 200 : 404), this.podman ? { 'Libpod-API-Version': '4.3.1' } : {});
      response.end(JSON.stringify(body ?? { message: `No such container: ${id}` }));
    });
    // Like Docker, it keeps an idle connection.
    this.server.keepAliveTimeout = 0;
    this.server.on('connection', () => this.connections++);
    await once(this.server.listen(this.socket), 'listening');
    return this;
  }

  async stop() {
    this.server.closeAllConnections();
    await new Promise((resolve) => this.server.close(resolve));
  }

  #answer(kind, id, query) {
    if (kind === 'ping') return 'OK';
    if (kind === 'list') {
      const wanted = JSON.parse(query.get('filters')).id;
      return [...this.containers]
        .filter(([Id]) => wanted.includes(Id))
        .map(([Id, { name, labels = null, health }]) => ({
          Id,
          Names: ['/web/alias', `/${name}`],
          // As Docker lists a container whose tag has moved on.
          Image: 'sha256:0123',
          Labels: labels,
          Status: `Up 2 minutes${health ? ` (${health === 'starting' ? 'health: ' : ''}${health})` : ''}`,
          Created: 1_700_000_000,
        }));
    }
    if (!this.containers.has(id)) return undefined;
    const { name, image = 'db:2', labels = null, shares = 0, restarts = 0 } = this.containers.get(id);
    const { health, exitCode, size, log } = this.containers.get(id);
    return {
      State: { Running: exitCode === undefined, ExitCode: exitCode ?? 0, Health: health && { Status: health } },
      SizeRw: kind === 'size' ? size : undefined,
      HostnamePath: log?.replace(/[^/]*$/, 'hostname'),
      LogPath: log,
      Id: id,
      Name: `/${name}`,
      Created: '2023-11-14T22:13:20.123456789Z',
      RestartCount: restarts,
      Config: { Image: image, Labels: labels },
      HostConfig: { CpuShares: shares },
    };
  }
}
