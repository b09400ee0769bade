import type * as Crypto from 'node:crypto';
import type * as Fs from 'node:fs';
import { type MessagePort, Worker } from 'node:worker_threads';

type Request = { find: string } | { digest: number } | { close: true };
type Reply = { value: number | string } | { code: string };

/** Runs in the thread, from its source text, so it can use nothing else in this file. */
function serve(port: MessagePort, fs: typeof Fs, crypto: typeof Crypto): void {
  const pathOnly = 0o10000000;
  const buffer = Buffer.allocUnsafe(256 * 1024);
  let found: number | undefined;

  const digest = (size: number): string => {
    const hash = crypto.createHash('sha256');
    // It must not wait for another process to give up a lease.
    const file = fs.openSync(`/proc/self/fd/${found}`, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
    try {
      for (let left = size, count = 0; left > 0; left -= count) {
        count = fs.readSync(file, buffer, 0, Math.min(left, buffer.length), null);
        if (count === 0) throw Object.assign(new Error(), { code: 'SHRUNK' });
        hash.update(buffer.subarray(0, count));
      }
    } finally {
      fs.closeSync(file);
    }
    return hash.digest('hex');
  };
  const answer = (request: Request): number | string => {
    if ('digest' in request) return digest(request.digest);
    const last = found;
    found = undefined;
    if (last !== undefined) fs.closeSync(last);
    if ('find' in request) found = fs.openSync(Buffer.from(request.find, 'latin1'), pathOnly);
    return found ?? 0;
  };
  port.on('message', (request: Request) => {
    try {
      port.postMessage({ value: answer(request) });
    } catch (error) {
      port.postMessage({ code: (error as { code?: string }).code ?? 'EIO' });
    }
  });
}

const SOURCE = `(${serve})(require('node:worker_threads').parentPort, require('node:fs'), require('node:crypto'))`;

/**
 * A thread for the calls that can take long or for ever. Node's own pool will not do, since the journal needs it. It
 * takes one call at a time, and each rejects with an error that has a `code`.
 */
export class Reader {
  isAlive = true;
  private readonly worker = new Worker(SOURCE, { eval: true, resourceLimits: { maxYoungGenerationSizeMb: 1 } });
  private receive: (reply: Reply) => void = () => {};

  constructor() {
    this.worker.on('message', (reply: Reply) => this.receive(reply));
    this.worker.on('error', () => {
      this.isAlive = false;
      this.receive({ code: 'EIO' });
    });
    this.worker.unref();
  }

  /** Gives a descriptor for a raw path without opening what is there, which may be a pipe or a device. */
  async find(path: string): Promise<number> {
    return Number(await this.call({ find: path }));
  }

  /** Of what was last found. */
  async digest(size: number): Promise<string> {
    return String(await this.call({ digest: size }));
  }

  async close(): Promise<void> {
    await this.call({ close: true }).catch(() => {});
  }

  end(): void {
    void this.worker.terminate();
  }

  private call(request: Request): Promise<number | string> {
    return new Promise((resolve, reject) => {
      this.receive = (reply) => ('code' in reply ? reject(Object.assign(new Error(), reply)) : resolve(reply.value));
      if (this.isAlive) this.worker.postMessage(request);
      else this.receive({ code: 'EIO' });
    });
  }
}
