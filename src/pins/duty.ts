import { crc32 } from 'node:zlib';
import type { KernelObject } from '../kernel/bpffs.js';
import type { Clock } from '../kernel/clock.js';
import { mapShared } from '../kernel/libc.js';
import type { BpfMap } from '../kernel/map.js';
import type { Program } from '../kernel/object.js';
import type { PinFolder } from './folder.js';

/** The words of struct duty. bpf/shared/duty.h has the other half of all this. */
const [GENERATIONS, DEADLINE, LAPSED] = [0, 1, 2];
const BATON_SIZE = 16;
const MOST_BATONS = 4096;
/** The kernel calls the newest program of these types first, and of the others the oldest. */
const NEWEST_FIRST = ['fentry', 'fexit', 'kprobe'];
/** For calls that entered before a change to get past both programs, even if they are preempted on the way. */
const GRACE_MS = 250;

/** The number by which a program knows its counterpart in another generation. It is never 0. */
export function postOf(object: string, { original, type, target }: Program): number {
  return ((crc32(`${object} ${original} ${type} ${target}`) & ~3) | 2 | Number(NEWEST_FIRST.includes(type))) >>> 0;
}

export function waitForCalls(): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, GRACE_MS);
}

/** Says which generation of pinned programs does the work, and until when. */
export class Duty {
  readonly maps: Record<string, BpfMap>;
  /** Programs that were loaded with other maps are beyond its reach. */
  readonly identity: string;
  private readonly words: BigUint64Array;
  private readonly batons: BpfMap;

  constructor(
    folder: PinFolder,
    private readonly clock: Clock,
  ) {
    const obtain = (name: string, create: () => KernelObject): KernelObject => {
      const found = folder.open(name);
      const object = found ?? create();
      if (!found) folder.put(name, object.fd);
      return object;
    };
    const duty = obtain('duty', () => folder.createMemory(1));
    const batons = obtain('batons', () => folder.createHash(BATON_SIZE, 8, MOST_BATONS));
    this.batons = batons.map;
    this.maps = { duty: duty.map, batons: batons.map };
    this.identity = `${duty.id} ${batons.id}`;
    this.words = new BigUint64Array(mapShared(folder.bpffs.libc, duty.fd, 0, duty.map.shape.valueSize, true).memory);
  }

  /** The generation that is on duty or is taking over; 0 before the first. */
  get newest(): number {
    const generations = Atomics.load(this.words, GENERATIONS);
    return Number(generations >> 32n || generations);
  }

  get isHandingOver(): boolean {
    return Atomics.load(this.words, GENERATIONS) >> 32n !== 0n;
  }

  /** Whether a call went unseen because the deadline had passed. */
  get hasLapsed(): boolean {
    return Atomics.load(this.words, LAPSED) !== 0n;
  }

  forgetLapse(): void {
    Atomics.store(this.words, LAPSED, 0n);
  }

  /** Moves the deadline to this long from now. */
  renew(ms: number): void {
    Atomics.store(this.words, DEADLINE, BigInt(this.clock.sinceBootNs()) + 1_000_000n * BigInt(Math.ceil(ms)));
  }

  /** Sends each new call to a generation. `shared` are the posts that it has in common with the one on duty. */
  beginHandOver(generation: number, shared: readonly number[]): void {
    this.batons.drain(() => {});
    for (const post of shared) this.batons.addZeros(Buffer.from(BigUint64Array.of(0n, BigInt(post)).buffer));
    Atomics.store(this.words, GENERATIONS, (BigInt(generation) << 32n) | BigInt(this.newest));
  }

  endHandOver(): void {
    Atomics.store(this.words, GENERATIONS, BigInt(this.newest));
  }
}
