import { once } from 'node:events';
import net from 'node:net';
import { writeTree } from '../../support/fixtures.js';
import { Child, temporaryFolder } from '../../support/processes.js';
import { eventually } from '../../support/wait.js';
import { collectorProgram } from './programs.js';

export async function freePort() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** A real collector on a port of the loopback. */
export class Collector {
  /** `config` is YAML. */
  constructor(url, config) {
    this.url = url;
    // Its own metrics would take a fixed port.
    const quiet = JSON.stringify({ service: { telemetry: { metrics: { level: 'none' } } } });
    this.folder = writeTree(temporaryFolder(), { config, quiet });
  }

  /** One that passes each request on to `receiver` as JSON, and answers only when that has. */
  static async before(receiver, protocol, certificates) {
    const endpoint = `127.0.0.1:${await freePort()}`;
    const { ca, server } = certificates ?? {};
    const tls = server && { cert_file: server.cert, key_file: server.key, client_ca_file: ca };
    const off = { enabled: false };
    const config = {
      receivers: { otlp: { protocols: { [protocol.split('/')[0]]: { endpoint, tls } } } },
      exporters: { otlp_http: { endpoint: receiver.url, encoding: 'json', sending_queue: off, retry_on_failure: off } },
      service: { pipelines: { logs: { receivers: ['otlp'], exporters: ['otlp_http'] } } },
    };
    return new Collector(`${tls ? 'https' : 'http'}://${endpoint}`, JSON.stringify(config)).start();
  }

  async start() {
    const child = new Child([
      collectorProgram(),
      ...['config', 'quiet'].flatMap((name) => ['--config', `${this.folder}/${name}`]),
    ]);
    this.child = child;
    await eventually('the collector', () => child.stderr.includes('Everything is ready') || child.hasEnded);
    if (child.hasEnded) throw new Error(child.stderr);
    return this;
  }

  stop() {
    return this.child.stop();
  }
}
