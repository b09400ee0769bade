import { existsSync, readFileSync } from 'node:fs';
import type { Libc } from './libc.js';

const REALTIME = 0;
const BOOTTIME = 7;
const OFFSETS_FILE = '/proc/self/timens_offsets';
const STEP_MS = 1;
const STEP_NS = 1e6 * STEP_MS;
const MOST_ATTEMPTS = 16;
const NS_PER_SECOND = 1_000_000_000n;

/** Returns the time of a clock in nanoseconds. */
export type ClockSource = (clock: 'wall' | 'boot') => bigint;

/** What this process's time namespace adds to the boot clock. Older kernels give the clock's number for its name. */
function namespaceOffset(): bigint {
  const offsets = existsSync(OFFSETS_FILE) ? readFileSync(OFFSETS_FILE, 'latin1') : '';
  const [, seconds = 0, nanos = 0] = /^(?:boottime|7) +(-?\d+) +(\d+)/m.exec(offsets) ?? [];
  return BigInt(seconds) * NS_PER_SECOND + BigInt(nanos);
}

/** The boot clock is the machine's own, as BPF programs see it. */
export function systemClocks(libc: Libc): ClockSource {
  const time = new BigInt64Array(2);
  const offsets = { wall: 0n, boot: namespaceOffset() };
  return (clock) => {
    libc.clock_gettime(clock === 'wall' ? REALTIME : BOOTTIME, time);
    return (time[0] ?? 0n) * NS_PER_SECOND + (time[1] ?? 0n) - offsets[clock];
  };
}

/** Node's own clocks are cheaper to read than the kernel's, and drift apart too when the wall clock jumps. */
export function nodeSkewMs(): number {
  return Date.now() - performance.now();
}

/** Relates the boot clock, which stamps records and runs on during suspend, to the wall clock. */
export class Clock {
  /** The wall time at boot, in two parts because one number cannot hold it exactly. */
  bootSeconds = 0;
  bootNanos = 0;
  /** How often the wall clock has jumped. */
  steps = 0;
  private offset = 0n;
  private lastSkewMs = Number.NaN;

  constructor(
    private readonly read: ClockSource,
    /** A rough figure that moves with each jump of the wall clock. */
    private readonly skewMs = (): number => Number(read('wall') - read('boot')) / 1e6,
  ) {
    this.adopt(this.measure());
  }

  sinceBootNs(): number {
    return Number(this.read('boot'));
  }

  wallSeconds(sinceBootNs: number): number {
    return this.bootSeconds + (this.bootNanos + sinceBootNs) / 1e9;
  }

  /** Follows a jump of the wall clock. Gradual corrections move both clocks alike and need nothing. */
  synchronise(): void {
    const skewMs = this.skewMs();
    if (Math.abs(skewMs - this.lastSkewMs) <= STEP_MS) return;
    this.lastSkewMs = skewMs;
    const offset = this.measure();
    if (Math.abs(Number(offset - this.offset)) <= STEP_NS) return;
    this.adopt(offset);
    this.steps++;
  }

  /** A pause between two readings would look like a step, so this takes the closest pair of several. */
  private measure(): bigint {
    let best = { offset: 0n, pause: -1n };
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      const [before, wall, after] = [this.read('boot'), this.read('wall'), this.read('boot')];
      const pause = after - before;
      if (attempt === 0 || pause < best.pause) best = { offset: wall - before - pause / 2n, pause };
      if (pause < STEP_NS / 10) break;
    }
    return best.offset;
  }

  private adopt(offset: bigint): void {
    this.offset = offset;
    this.bootSeconds = Number(offset / NS_PER_SECOND);
    this.bootNanos = Number(offset % NS_PER_SECOND);
  }
}
