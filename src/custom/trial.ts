import { type ChildProcess, fork } from 'node:child_process';
import { UserError } from '../common/errors.js';
import type { Library } from '../kernel/foreign/library.js';
import type { ProbeFile } from './folder.js';

const PROGRAM = new URL('../bin/trial.js', import.meta.url);
const PATIENCE_SECONDS = 300;
const CRASHES = ['SIGSEGV', 'SIGBUS', 'SIGABRT', 'SIGFPE', 'SIGILL', 'SIGTRAP'];

export interface TrialRequest {
  options: Library['options'];
  image: Buffer;
}

/** libbpf trusts what it parses, and one wrong byte can crash it. So each object is first loaded by another process. */
export class Trials {
  private child: ChildProcess | undefined;
  private isEnded = false;
  private readonly options: Library['options'];

  constructor({ libbpf, btf }: Library['options']) {
    this.options = { libbpf, btf, verifierLog: 0 };
  }

  /** Throws UserError unless that process lives through it. One at a time. */
  async check({ name, bytes }: ProbeFile): Promise<void> {
    const isFresh = this.child === undefined;
    let failure = await this.attempt(bytes);
    // An earlier object may have done the harm.
    if (failure && !isFresh) failure = await this.attempt(bytes);
    if (failure) throw new UserError(`${name}: ${failure}`);
  }

  /** Lets the process go until the next check. */
  rest(): void {
    this.child?.kill('SIGKILL');
    this.child = undefined;
  }

  end(): void {
    this.isEnded = true;
    this.rest();
  }

  private async attempt(image: Buffer): Promise<string | undefined> {
    if (this.isEnded) return 'the agent is stopping';
    this.child ??= fork(PROGRAM, {
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    const { child } = this;
    let timer: NodeJS.Timeout | undefined;
    const failure = await new Promise<string | undefined>((resolve) => {
      timer = setTimeout(resolve, 1000 * PATIENCE_SECONDS, `loading it takes more than ${PATIENCE_SECONDS} seconds`);
      child.removeAllListeners('message').removeAllListeners('exit').removeAllListeners('error');
      child.on('message', () => resolve(undefined));
      child.on('error', ({ message }) => resolve(`cannot start a process to try it in (${message})`));
      child.on('exit', (status, signal) =>
        resolve(
          CRASHES.includes(signal ?? '')
            ? `it is damaged, and crashes libbpf (${signal}); build it again`
            : `the process that tried it ended with ${signal ?? `status ${status}`}`,
        ),
      );
      // Should that fail, the process has ended or never began.
      child.send?.({ options: this.options, image } satisfies TrialRequest, () => {});
    });
    clearTimeout(timer);
    if (failure) this.rest();
    return failure;
  }
}
