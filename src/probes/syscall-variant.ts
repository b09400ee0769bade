import type { Layouts } from '../kernel/layout.js';
import { syscallNumber } from '../kernel/syscall-names.js';
import type { Variant } from './probe.js';

/** The variant of last resort: hooks on every syscall. `roles` picks some by name, each with a non-zero role. */
export function syscallVariant(hooks: string[], roles: (layouts: Layouts) => Record<string, number>): Variant {
  return {
    name: 'syscalls',
    caveat: 'slows every syscall on the machine and misses 32-bit callers',
    hooks,
    constants(layouts) {
      const table = new Array<number>(512).fill(0);
      for (const [name, role] of Object.entries(roles(layouts))) table[syscallNumber(name)] = role;
      return { syscall_roles: table };
    },
  };
}
