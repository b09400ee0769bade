import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { codeOf, messageOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import { DockerClient } from './docker.js';
import { type Family, familyOfSocket } from './origin.js';
import type { Places } from './places.js';
import { type RuntimeClient, WrongApi } from './runtime.js';

const RECONNECT_MS = { least: 1000, most: 30_000 };
/** A runtime that has answered a question this recently is up, whatever it does about another container. */
const TRUSTED_MS = 45_000;
/** How long a failure shows when no container is left to ask about. It is shorter than the alert's wait. */
const FAILURE_SHOWN_MS = 120_000;

/** "absent" is a usual place with no runtime in it, which is no fault. "idle" is a socket that has not been asked. */
export type LinkState = 'absent' | 'idle' | 'up' | 'down';

export const FAILED = Symbol('failed');

function isMountPoint(path: string): boolean {
  return readFileSync('/proc/self/mountinfo', 'utf8')
    .split('\n')
    .some((line) => line.split(' ')[4] === path);
}

/** The kernel follows a link such as /proc/1/root into another mount namespace, where its text does not lead. */
function targetOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

/** The connection to one runtime socket. It finds out which API the socket speaks, and never rejects. */
export class RuntimeLink {
  /** The place where it was last found. */
  socket: string;
  state: LinkState = 'absent';
  name = '';
  error = '';
  failures = 0;
  family: Family | undefined;
  /** Someone named this socket or mounted it here, so it may be any runtime's. */
  chosen = false;
  /** Grows with each new connection, after which earlier answers may not hold. */
  generation = 0;
  /** The earliest time for the next attempt to connect. */
  retryAt = 0;
  private client: RuntimeClient | undefined;
  private greeting: Promise<void> | undefined;
  /** Tells the socket from another at the same path. Empty when there is none. */
  private file = '';
  private downAt = 0;
  private failedAt = 0;
  private answeredAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly places: Places,
    private readonly optional: boolean,
    private readonly log: Log,
  ) {
    [this.socket] = places;
  }

  get isConnected(): boolean {
    return this.client !== undefined;
  }

  /** For calls whose failure says nothing of whether the runtime is up. */
  get openClient(): RuntimeClient | undefined {
    return this.state === 'up' ? this.client : undefined;
  }

  get isConnectable(): boolean {
    return this.file !== '' && this.state !== 'absent';
  }

  /** Follows the socket's file, without connecting. `isNeeded` tells whether any container depends on this runtime. */
  look(isNeeded: () => boolean): void {
    const problem = this.examineFile();
    if (problem === undefined) {
      // Nothing would ever ask again, so a past failure must not stand for good.
      const isOld = performance.now() - this.failedAt > FAILURE_SHOWN_MS;
      if (this.state === 'down' && isOld && !isNeeded()) this.reset();
    } else if (this.optional && (this.state === 'absent' || this.name === '' || !isNeeded())) this.state = 'absent';
    else if (this.state !== 'down') this.fail(problem);
    else this.error = problem;
  }

  /** A new container is worth an early attempt. */
  hurry(): void {
    this.retryAt = Math.min(this.retryAt, this.failedAt + RECONNECT_MS.least);
  }

  /** Connects, or checks that the connection still works. */
  greet(): Promise<void> {
    this.greeting ??= this.sayHello().finally(() => (this.greeting = undefined));
    return this.greeting;
  }

  async call<Result>(question: (client: RuntimeClient) => Promise<Result>): Promise<Result | typeof FAILED> {
    const { client } = this;
    if (!client) return FAILED;
    try {
      const result = await question(client);
      if (client !== this.client) return FAILED;
      this.answeredAt = performance.now();
      this.succeed();
      return result;
    } catch (error) {
      if (client !== this.client) return FAILED;
      // The fault may be one container's, which must not cut off the questions about the others.
      if (performance.now() - this.answeredAt > TRUSTED_MS) this.fail(messageOf(error));
      else this.failures++;
      await this.greet();
      return FAILED;
    }
  }

  close(): void {
    this.client?.close();
    this.client = undefined;
  }

  /** Returns what is wrong with the file, if anything. */
  private examineFile(): string | undefined {
    if (this.file === '') this.socket = this.places.find(existsSync) ?? this.socket;
    try {
      const entry = statSync(this.socket, { throwIfNoEntry: false });
      if (!entry?.isSocket()) return this.lose(entry ? 'it is not a socket' : 'there is no such socket');
      const file = `${entry.dev} ${entry.ino} ${entry.ctimeMs}`;
      if (file === this.file) return undefined;
      const target = targetOf(this.socket);
      this.family = familyOfSocket(target);
      this.chosen = !this.optional || isMountPoint(target);
      this.file = file;
      this.reset();
      return undefined;
    } catch (error) {
      return this.lose(`it cannot be reached (${codeOf(error)})`);
    }
  }

  private lose(problem: string): string {
    this.close();
    this.file = '';
    return problem;
  }

  private reset(): void {
    this.close();
    this.state = 'idle';
    this.error = '';
    this.retryAt = 0;
  }

  private async sayHello(): Promise<void> {
    const { client, file } = this;
    try {
      if (client) await client.hello();
      else await this.connect();
    } catch (error) {
      if (file !== this.file) return;
      this.close();
      // Docker's own containerd, for one, sits in a usual place and serves no CRI.
      if (this.optional && this.name === '' && error instanceof WrongApi) this.state = 'absent';
      else this.fail(messageOf(error));
    }
  }

  private async connect(): Promise<void> {
    const { file } = this;
    const docker = async (): Promise<RuntimeClient> => new DockerClient(this.socket);
    const cri = async (): Promise<RuntimeClient> => new (await import('./cri.js')).CriClient(this.socket);
    const errors: unknown[] = [];
    for (const open of this.family === 'docker' || this.family === 'podman' ? [docker, cri] : [cri, docker]) {
      const client = await open();
      try {
        const name = await client.hello();
        if (file !== this.file) throw new Error('its socket was replaced');
        this.family = open === cri ? 'cri' : name === 'podman' ? 'podman' : 'docker';
        this.name = name;
        this.client = client;
        this.generation++;
        this.succeed();
        return;
      } catch (error) {
        client.close();
        errors.push(error);
      }
    }
    throw errors[0];
  }

  private succeed(): void {
    if (this.state !== 'up') this.log.info('a container runtime answers', { socket: this.socket, runtime: this.name });
    this.state = 'up';
    this.error = '';
  }

  private fail(reason: string): void {
    const now = performance.now();
    if (this.state !== 'down') {
      this.downAt = now;
      this.log.warn('a container runtime does not answer; new containers have no names until it does', {
        socket: this.socket,
        reason,
      });
    }
    this.state = 'down';
    this.error = reason;
    this.failures++;
    this.failedAt = now;
    this.retryAt = now + Math.min(RECONNECT_MS.most, Math.max(RECONNECT_MS.least, (now - this.downAt) / 2));
  }
}
