import type { Hook } from '../kernel/object.js';
import type { Variant } from './probe.js';

/** Gives each program the syscalls that it wants. */
export function routed(routes: Record<string, string[]>): Hook[] {
  return Object.entries(routes).map(([program, syscalls]) => ({ program, syscalls }));
}

/** The variant of last resort, which hooks every syscall. */
export function syscallVariant(hooks: Variant['hooks'], misses = '32-bit callers'): Variant {
  return { name: 'syscalls', caveat: `slows every syscall on the machine and misses ${misses}`, hooks };
}
