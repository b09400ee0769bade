import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { GrpcListeners } from '../../dist/grpc/listeners.js';
import { Journal } from '../../dist/journal/journal.js';
import { Clock } from '../../dist/kernel/clock.js';
import { makeStream, occurrence, SILENT } from './models.js';
import { temporaryFolder } from './processes.js';

/** The agent's own stream and gRPC service in this process, with events that a test makes up. */
export class ModelAgent {
  socket = `${temporaryFolder()}/agent.sock`;
  #sockets = new Set();

  /** Its clock is `skewMs` ahead. `settings` are a journal's, and `resume` is what pins would have kept. */
  constructor({ node, scope, replaySize, skewMs = 0, settings, resume }) {
    const offset = BigInt(Date.now() + skewMs) * 1_000_000n - process.hrtime.bigint();
    const clock = new Clock((name) => process.hrtime.bigint() + (name === 'wall' ? offset : 0n));
    const stream = makeStream({ replaySize, clock, resume });
    this.journal = settings && new Journal(settings, stream, node, SILENT);
    const startTime = timestampFromMs(Date.now() + skewMs);
    const status = () => ({ node, scope, startTime, cgroupLayout: 'v2', journal: this.journal?.status() });
    const sources = { node, maxClients: 8, stream, clock, log: SILENT, status };
    Object.assign(this, { scope, clock, stream, listeners: new GrpcListeners(Promise.resolve(sources), 8, SILENT) });
  }

  async listen(addresses) {
    await this.journal?.start();
    await this.listeners.listen([{ path: this.socket }, ...addresses]);
    for (const server of this.listeners.servers) server.on('connection', (socket) => this.#sockets.add(socket));
    return this;
  }

  emit(newComm) {
    if (this.stopping) return;
    this.stream.publish(occurrence({ timeNs: this.clock.sinceBootNs() }), { case: 'commChange', value: { newComm } });
    this.stream.announce();
  }

  /** Only SIGTERM lets it send what it has. */
  async stop(signal) {
    const cut = () => {
      for (const socket of this.#sockets) socket.destroy();
    };
    if (signal !== 'SIGTERM') cut();
    this.stopping ??= Promise.all([this.listeners.close(), this.journal?.close()]);
    await this.stopping;
    cut();
  }
}
