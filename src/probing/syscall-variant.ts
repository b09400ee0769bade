import type { Btf } from '../kernel/btf.js';
import type { Hook } from '../kernel/object.js';
import { hooksOf } from './attach.js';
import type { Variant } from './probe.js';

/** Gives each program the syscalls that it wants. */
export function routed(routes: Record<string, string[]>): Hook[] {
  return Object.entries(routes).map(([program, syscalls]) => ({ program, syscalls }));
}

/** The twin that ROUTED in bpf/shared/hooks.h gives a program, for its syscalls' own tracepoints. */
function alone(hook: Hook): Hook {
  return typeof hook === 'string' || !hook.syscalls ? hook : { ...hook, program: `${hook.program}_alone` };
}

/** The variants of last resort. The first hooks only the syscalls that it wants, and the second every one. */
export function syscallVariants(hooks: Variant['hooks'], misses = '32-bit callers'): Variant[] {
  const gated = { name: 'syscalls', caveat: `slows every syscall on the machine and misses ${misses}`, hooks };
  const single = {
    name: 'per_syscall',
    caveat: `slows every syscall on the machine a little and misses ${misses}`,
    hooks: (kernel: Btf) => hooksOf(gated, kernel).map(alone),
  };
  return [single, gated];
}
