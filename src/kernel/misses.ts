import { SkipCount } from './copies.js';
import type { Libbpf } from './libbpf.js';
import { type Libc, type Mapping, mapShared } from './libc.js';

// Parts of struct bpf_prog_info.
const PROGRAM_INFO = { size: 216, recursionMisses: 208 };

/** An object's one variable that is not constant. It is read from a mapping, since a call would blind kprobes. */
export class Variable {
  private readonly mapping: Mapping;

  constructor(libc: Libc, fd: number) {
    this.mapping = mapShared(libc, fd, 0, libc.getpagesize(), false);
  }

  get value(): number {
    return Number(Atomics.load(new BigInt64Array(this.mapping.memory), 0));
  }

  close(): void {
    this.mapping.unmap();
  }
}

export interface MissSources {
  /** The descriptors of the programs, or of their first copies. */
  programs: readonly number[];
  /** That of the variable in which later copies count the calls that they handle, if there are any. */
  standIns: number | undefined;
  kretprobes: readonly (() => number)[];
}

/** The calls for which none of one object's programs ran. */
export class Misses {
  /** Those that the kernel skipped, because the program was already running on that CPU. */
  readonly skips = new SkipCount();
  /** While copies were being attached, later ones stood in for the first. */
  readonly unhandledAtStart: number;
  private readonly standIns: Variable | undefined;

  constructor(
    private readonly libbpf: Libbpf,
    libc: Libc,
    readonly sources: MissSources,
    unhandledAtStart?: number,
  ) {
    this.standIns = sources.standIns === undefined ? undefined : new Variable(libc, sources.standIns);
    this.unhandledAtStart = unhandledAtStart ?? this.unhandledCalls();
  }

  /** Returns that a kretprobe had no slot for. */
  get returns(): number {
    return this.sources.kretprobes.reduce((total, misses) => total + misses(), 0);
  }

  /** Brings `skips` up to date, with a syscall for each hook. `isFinal` says that it is for the last time. */
  check(isFinal: boolean): void {
    this.skips.update(this.unhandledCalls() - this.unhandledAtStart, performance.now(), isFinal || !this.standIns);
  }

  close(): void {
    this.standIns?.close();
  }

  private unhandledCalls(): number {
    let skipped = 0;
    for (const fd of this.sources.programs) {
      const info = Buffer.allocUnsafe(PROGRAM_INFO.size).fill(0);
      this.libbpf.bpf_obj_get_info_by_fd(fd, info, Uint32Array.of(info.length));
      skipped += info.readUIntLE(PROGRAM_INFO.recursionMisses, 6);
    }
    return skipped - (this.standIns?.value ?? 0);
  }
}
