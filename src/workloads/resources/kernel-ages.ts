import type { Offsets } from '../../kernel/layout.js';
import { bind } from '../../kernel/libc.js';
import type { Loader } from '../../kernel/loader.js';
import type { BpfObject } from '../../kernel/object.js';
import { runProgram } from '../../kernel/test-run.js';

const AGE_FIELDS = { since_pressure: 'u64', since_dirtying: 'u64' } as const;
const MONOTONIC_COARSE = 6;
const FIRST_SLOT = Buffer.alloc(4);

/** The coarse clock's resolution is the kernel's tick. */
function tickSeconds(): number {
  const time = new BigInt64Array(2);
  bind<{ clock_getres(clock: number, time: BigInt64Array): number }>(null, {
    clock_getres: 'int(int, void *)',
  }).clock_getres(MONOTONIC_COARSE, time);
  return 1 / Math.round(1e9 / Number(time[1]));
}

/** Asks the kernel how old cgroups are; see cgroup_age.bpf.c. */
export class KernelAges {
  private readonly at: Offsets<typeof AGE_FIELDS>;
  private readonly object: BpfObject;
  private readonly tick = tickSeconds();

  /** Throws Unsupported. */
  constructor(private readonly loader: Loader) {
    this.at = loader.layouts('cgroup_age').struct('cgroup_age', AGE_FIELDS);
    this.object = loader.load({ object: 'cgroup_age', hooks: ['tell_age'] });
  }

  /** The ages in seconds of the stamps of the cgroup whose folder is open. It is at least as old as each. */
  of(folder: number): number[] {
    const { loader, at } = this;
    const age = runProgram(loader.libbpf, this.object, folder) && loader.map('cgroup_age').get(FIRST_SLOT);
    const ticks = age ? [age.u64(at.since_pressure), age.u64(at.since_dirtying)] : [];
    // A stamp can lie in the future, which wraps around.
    return ticks.filter((count) => count < 2 ** 53).map((count) => count * this.tick);
  }
}
