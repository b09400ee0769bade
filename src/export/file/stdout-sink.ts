import { fstatSync, write, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codeOf } from '../../common/errors.js';
import { exitWithoutThreads } from '../../journal/system.js';
import { type Outcome, type Parcel, type Sink, TAKEN } from '../sink.js';
import { firstLine, lineEncoder, linesWithin } from './lines.js';

/** A pipe takes this much whole or not at all. */
const PIPE_BUF = 4096;
const LONGEST_POLL_MS = 100;
/** A reader that takes nothing for this long has failed. */
const STALL_MS = 5000;

/** Writes lines to standard output, and never makes the agent wait for its reader. */
export class StdoutSink implements Sink {
  readonly target = 'standard output';
  readonly delayMs = 100;
  readonly longestBackoffMs = 2000;
  readonly mayRefuse = false;
  readonly encode = lineEncoder();
  /** Node has made it non-blocking, if it is a pipe or a socket. */
  private readonly fd = process.stdout.fd;
  private readonly isStream = [fstatSync(this.fd)].some((stats) => stats.isFIFO() || stats.isSocket());
  private isInThread = false;

  async send(parcel: Parcel): Promise<Outcome> {
    for (let waitedMs = 0; parcel.bytes.length > 0; ) {
      const written = this.isStream ? this.offer(parcel.bytes) : await this.writeInThread(parcel.bytes);
      parcel.bytes = parcel.bytes.subarray(written);
      if (written > 0) waitedMs = 0;
      else if (waitedMs >= STALL_MS) return { is: 'failed', reason: 'its reader takes nothing' };
      else {
        const pauseMs = Math.min(1 + waitedMs, LONGEST_POLL_MS);
        await sleep(pauseMs);
        waitedMs += pauseMs;
      }
    }
    return TAKEN;
  }

  close(): void {
    if (this.isInThread) exitWithoutThreads();
  }

  /** Whole lines at a time, so that neither a kill nor a line of the log can come in the middle of one. */
  private offer(bytes: Buffer): number {
    try {
      return writeSync(this.fd, bytes, 0, linesWithin(bytes, PIPE_BUF) || firstLine(bytes));
    } catch (error) {
      if (codeOf(error) === 'EAGAIN') return 0;
      throw error;
    }
  }

  private async writeInThread(bytes: Buffer): Promise<number> {
    this.isInThread = true;
    try {
      return (await promisify(write)(this.fd, bytes)).bytesWritten;
    } finally {
      this.isInThread = false;
    }
  }
}
