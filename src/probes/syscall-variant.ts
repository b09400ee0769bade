import type { Variant } from './probe.js';

/** The variant of last resort, which hooks every syscall. `routes` gives each program the syscalls that it wants. */
export function syscallVariant(routes: Record<string, string[]>, ...otherHooks: string[]): Variant {
  return {
    name: 'syscalls',
    caveat: 'slows every syscall on the machine and misses 32-bit callers',
    hooks: [...Object.entries(routes).map(([program, syscalls]) => ({ program, syscalls })), ...otherHooks],
  };
}
