import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { Names } from '../cgroup.js';
import { DockerClient } from './docker.js';
import { type RuntimeClient, WrongApi } from './runtime.js';

/** "absent" is a usual place with no runtime in it, which is no fault. */
export type LinkState = 'untried' | 'absent' | 'up' | 'down';

/** The connection to one runtime socket. It finds out which API the socket speaks, and never rejects. */
export class RuntimeLink {
  state: LinkState = 'untried';
  name = '';
  error = '';
  failures = 0;
  private client: RuntimeClient | undefined;

  constructor(
    readonly socket: string,
    private readonly optional: boolean,
    private readonly log: Log,
  ) {}

  /** Connects if need be, then looks up the IDs. With none, it only checks that the runtime answers. */
  async ask(ids: readonly string[]): Promise<Map<string, Names>> {
    try {
      if (!this.client) this.client = await this.connect();
      else if (ids.length === 0) await this.client.hello();
      const found = ids.length === 0 ? new Map<string, Names>() : await this.client.lookUp(ids);
      if (this.state !== 'up')
        this.log.info('a container runtime answers', { socket: this.socket, runtime: this.name });
      this.state = 'up';
      this.error = '';
      return found;
    } catch (error) {
      this.fail(error);
      return new Map();
    }
  }

  close(): void {
    this.client?.close();
    this.client = undefined;
  }

  private async connect(): Promise<RuntimeClient> {
    if (!existsSync(this.socket)) throw new WrongApi('there is no such socket');
    const docker = async (): Promise<RuntimeClient> => new DockerClient(this.socket);
    const cri = async (): Promise<RuntimeClient> => new (await import('./cri.js')).CriClient(this.socket);
    const errors: unknown[] = [];
    for (const open of /^(docker|podman)/.test(basename(this.socket)) ? [docker, cri] : [cri, docker]) {
      const client = await open();
      try {
        this.name = await client.hello();
        return client;
      } catch (error) {
        client.close();
        errors.push(error);
      }
    }
    throw errors[0];
  }

  private fail(error: unknown): void {
    this.close();
    this.error = messageOf(error);
    // Docker's own containerd, for one, sits in a usual place and serves no CRI.
    if (this.optional && this.name === '' && error instanceof WrongApi) {
      this.state = 'absent';
      return;
    }
    if (this.state !== 'down') {
      this.log.warn('a container runtime does not answer; new containers have no names until it does', {
        socket: this.socket,
        reason: this.error,
      });
    }
    this.state = 'down';
    this.failures++;
  }
}
