import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, orUnsupported, Unsupported } from '../common/errors.js';
import type { Libc } from './libc.js';
import { openTraceEvent, tracefsFolders } from './perf-event.js';

const GROUP = 'cgwatch';

export interface Kretprobe {
  /** In tracefs. */
  name: string;
  /** A perf event to attach a program to. */
  fd: number;
  /** Returns that the probe could not watch, for lack of a slot. */
  misses(): number;
  /** Call once `fd` is closed. */
  remove(): void;
}

/** Makes kretprobes through tracefs, the only way to set their number of slots and, on most kernels, to see misses. */
export class Kretprobes {
  private readonly tracefs: string | undefined;

  constructor(
    private readonly libc: Libc,
    mount: string | undefined,
    private readonly maxActive: number,
  ) {
    this.tracefs = tracefsFolders(mount).find((path) => existsSync(join(path, 'kprobe_events')));
  }

  /** Removes what a killed agent left. The kernel refuses to remove a running agent's, or a pinned one. */
  removeLeftovers(): void {
    for (const [, name = ''] of this.readOrEmpty('kprobe_events').matchAll(
      new RegExp(`^r\\d*:${GROUP}/(\\w+)`, 'gm'),
    )) {
      this.remove(name);
    }
  }

  create(functionName: string): Kretprobe {
    const advice =
      'mount tracefs read-write at /sys/kernel/tracing or --tracefs, on a kernel with CONFIG_KPROBE_EVENTS';
    if (!this.tracefs) throw new Unsupported('tracefs offers no kprobe_events', advice);
    const name = `${functionName.replace(/^_+/, '')}_${Math.random().toString(16).slice(2, 10)}`;
    try {
      this.command(`r${this.maxActive}:${GROUP}/${name} ${functionName}`);
    } catch (error) {
      throw new Unsupported(`tracefs refused a kretprobe on ${functionName} (${codeOf(error)})`, advice);
    }
    const fd = orUnsupported(() => openTraceEvent(this.libc, Number(this.readOrEmpty(`events/${GROUP}/${name}/id`))));
    if (fd instanceof Unsupported) {
      this.remove(name);
      throw fd;
    }
    return { name, fd, misses: this.missesOf(name), remove: () => this.remove(name) };
  }

  /** Reads a kretprobe's misses. Once it is removed, they stay as they were last read. */
  missesOf(name: string): () => number {
    const profileLine = new RegExp(`^\\s*${name}\\s+\\d+\\s+(\\d+)`, 'm');
    let misses = 0;
    return () => {
      misses = Number(profileLine.exec(this.readOrEmpty('kprobe_profile'))?.[1] ?? misses);
      return misses;
    };
  }

  private command(line: string): void {
    // Appending matters: opening the file to overwrite it removes every probe on the machine.
    if (this.tracefs) appendFileSync(join(this.tracefs, 'kprobe_events'), `${line}\n`);
  }

  private remove(name: string): void {
    try {
      this.command(`-:${GROUP}/${name}`);
    } catch {
      // It is in use, already gone, or not ours to change.
    }
  }

  private readOrEmpty(file: string): string {
    try {
      return this.tracefs ? readFileSync(join(this.tracefs, file), 'latin1') : '';
    } catch {
      return '';
    }
  }
}
