import { setTimeout } from 'node:timers/promises';
import { codeOf } from '../common/errors.js';
import type { Clock } from '../kernel/clock.js';
import type { ExecutedFile, FileIdentity } from '../workloads/processes/file-identity.js';
import { type HostProc, INIT } from '../workloads/processes/host-proc.js';
import type { OpenFiles } from './open-files.js';
import type { Reader } from './reader.js';
import type { ReaderPool } from './reader-pool.js';

export const FAILURES = ['gone', 'changed', 'too_new', 'denied', 'unreadable', 'too_large', 'busy', 'timeout'] as const;
export type Failure = (typeof FAILURES)[number];
export type Outcome = { sha256: string } | { failure: Failure };

const LARGEST = 2 ** 30;
const MOST_CACHED = 16_384;
/** Of the execs that wait for one file, the newest are the likeliest to be running still. */
const MOST_FOLLOWED = 4;

export interface Request {
  file: ExecutedFile;
  done(outcome: Outcome): void;
}

export interface DigestSources {
  pool: Pick<ReaderPool, 'add'>;
  openFiles: Pick<OpenFiles, 'identify' | 'stillRuns'>;
  proc: Pick<HostProc, 'pathOf'>;
  clock: Pick<Clock, 'wallSeconds' | 'sinceBootNs'>;
  /** The step in which the kernel's times of files advance. */
  tickSeconds: number;
}

function failureOf(error: unknown, otherwise: Failure): Failure {
  const code = codeOf(error);
  return code === 'EACCES' || code === 'EPERM' ? 'denied' : code === 'SHRUNK' ? 'changed' : otherwise;
}

/** Finds the very file that ran, wherever it can still be reached, and digests each version of it once. */
export class Digests {
  filesRead = 0;
  bytesRead = 0;
  /** By version, the least recently used first. */
  private readonly cache = new Map<string, Outcome>();
  private readonly waiting = new Map<string, Set<Request>>();

  constructor(private readonly sources: DigestSources) {}

  /** `done` is called once unless it is withdrawn, and may be called at once. */
  request(request: Request): void {
    const { file } = request;
    const known = file.size > LARGEST ? ({ failure: 'too_large' } as const) : this.recall(file.version);
    const others = this.waiting.get(file.version);
    if (known) request.done(known);
    else if (others) {
      this.refuseTooNew(others);
      others.add(request);
    } else this.enqueue(file, new Set([request]));
  }

  /** A file that is being read is read to its end, for the next time. */
  withdraw(request: Request): void {
    this.waiting.get(request.file.version)?.delete(request);
  }

  private recall(version: string): Outcome | undefined {
    const outcome = this.cache.get(version);
    if (outcome && this.cache.delete(version)) this.cache.set(version, outcome);
    return outcome;
  }

  /** How much longer, from this time on, a write would leave the file's change time as it is. */
  private tickLeft({ changedSeconds }: FileIdentity, timeNs: number): number {
    const tick = this.sources.tickSeconds + (Number.isInteger(changedSeconds) ? 1 : 0);
    const age = this.sources.clock.wallSeconds(timeNs) - changedSeconds;
    return Math.abs(age) < tick ? tick - age : 0;
  }

  /** Between two runs of a file that was only just written, it may have been written again without a trace. */
  private refuseTooNew(requests: Set<Request>): void {
    for (const request of requests) {
      const { file } = request;
      if (this.tickLeft(file, file.timeNs) === 0) return;
      if (this.sources.openFiles.stillRuns(file.process)) continue;
      requests.delete(request);
      request.done({ failure: 'too_new' });
    }
  }

  private enqueue(file: FileIdentity, requests: Set<Request>): void {
    const { version, device, size } = file;
    const settle = (some: Iterable<Request>, outcome: Outcome): void => {
      for (const request of some) if (requests.delete(request)) request.done(outcome);
    };
    const isWanted = (): boolean => {
      if (requests.size === 0) this.waiting.delete(version);
      return requests.size > 0;
    };
    const run = async (reader: Reader): Promise<void> => {
      const tried = [...requests];
      const outcome = await this.read(reader, file, tried.slice(-MOST_FOLLOWED).reverse());
      if ('sha256' in outcome) {
        this.cache.set(version, outcome);
        if (this.cache.size > MOST_CACHED) this.cache.delete(this.cache.keys().next().value ?? '');
      }
      settle('sha256' in outcome ? requests : tried, outcome);
      // Those that came meanwhile may know other ways to it.
      if (isWanted()) this.enqueue(file, requests);
    };
    this.waiting.set(version, requests);
    if (this.sources.pool.add({ device, size, isWanted, run })) return;
    this.waiting.delete(version);
    settle(requests, { failure: 'busy' });
  }

  private pathsTo({ process, path, neighbours }: ExecutedFile): string[] {
    const { proc } = this.sources;
    const below = path();
    const roots = below === '' ? [] : [process.pid, ...neighbours, INIT, 'self'];
    return [proc.pathOf(`${process.pid}/exe`), ...roots.map((pid) => proc.pathOf(`${pid}/root${below}`))];
  }

  /** No path is trusted. What it leads to must be that file, both before and after it is read. */
  private async read(reader: Reader, wanted: FileIdentity, requests: Request[]): Promise<Outcome> {
    const { openFiles, clock, proc } = this.sources;
    // Deleting or renaming a file moves its change time too.
    const isIntact = (found: FileIdentity | undefined): boolean =>
      found?.version === wanted.version ||
      (found?.file === wanted.file && requests.some(({ file }) => openFiles.stillRuns(file.process)));
    let failure: Failure = 'gone';
    for (const path of new Set(requests.flatMap(({ file }) => this.pathsTo(file)))) {
      const fd = await reader.find(path).catch((error) => {
        // The host's root is only a guess, so a refusal there says nothing about the file.
        if (!path.startsWith(proc.pathOf(`${INIT}/`))) failure = failureOf(error, failure);
      });
      const found = typeof fd === 'number' ? openFiles.identify(fd) : undefined;
      if (typeof fd !== 'number' || found?.file !== wanted.file) continue;
      if (!isIntact(found)) return { failure: 'changed' };
      const early = this.tickLeft(wanted, clock.sinceBootNs());
      if (early > 0) await setTimeout(Math.ceil(1000 * early));
      try {
        const sha256 = await reader.digest(wanted.size);
        this.filesRead++;
        this.bytesRead += wanted.size;
        return isIntact(openFiles.identify(fd)) ? { sha256 } : { failure: 'changed' };
      } catch (error) {
        return { failure: failureOf(error, 'unreadable') };
      }
    }
    return { failure };
  }
}
