// The kernel's tracepoints for single syscalls. Only tracefs has the IDs by which they are opened.
import { closeSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, Unsupported } from '../common/errors.js';
import type { Btf } from './btf.js';
import { type CopyPolicy, MOST_COPIES } from './copies.js';
import { hasCapability } from './diagnosis.js';
import { bind } from './libc.js';
import { tracefsFolders } from './perf-event.js';
import { syscallNumber } from './syscall-names.js';

const EVENTS = 'events/syscalls';
const ADVICE = 'mount tracefs at /sys/kernel/tracing or --tracefs, where this user can read it';

/** Throws unless programs on these tracepoints see every call and can be pinned, as those behind the gate do. */
export function requireSyscallEvents(kernel: Btf, copies: CopyPolicy): void {
  if (!kernel.has('function', 'perf_syscall_enter'))
    throw new Unsupported('the kernel has no tracepoints for single syscalls', 'use one with CONFIG_FTRACE_SYSCALLS');
  if (!kernel.has('struct', 'bpf_perf_link'))
    throw new Unsupported("the kernel cannot pin a perf event's program", 'use Linux 5.15 or later');
  // Like kprobes, they are skipped on a CPU where any task was preempted inside a map, and copies do not help.
  if (copies.tracepoints > 1 || copies.functions === MOST_COPIES)
    throw new Unsupported('a kernel that preempts programs would skip these', 'allow another variant');
}

/** A tracefs that is in no mount table and lasts as long as the descriptor. Negative if the kernel refuses. */
function mountUnseen(): number {
  const [closeOnExec, create, readOnly] = [1, 6, 1];
  type Call<First> = { syscall(number: number, first: First, b: number, c: number, d: number, e: number): number };
  const byName = bind<Call<string>>(null, { syscall: 'long(long, const char *, long, long, long, long)' });
  const { syscall } = bind<Call<number>>(null, { syscall: 'long(long, long, long, long, long, long)' });
  const context = byName.syscall(syscallNumber('fsopen'), 'tracefs', closeOnExec, 0, 0, 0);
  if (context < 0) return context;
  const created = syscall(syscallNumber('fsconfig'), context, create, 0, 0, 0);
  const mount = created < 0 ? created : syscall(syscallNumber('fsmount'), context, closeOnExec, readOnly, 0, 0);
  closeSync(context);
  return mount;
}

function idsIn(tracefs: string, names: readonly string[]): number[] {
  try {
    return names.map((name) => Number(readFileSync(join(tracefs, EVENTS, name, 'id'), 'latin1')));
  } catch (error) {
    throw new Unsupported(`cannot read the syscalls' tracepoints in tracefs (${codeOf(error)})`, ADVICE);
  }
}

/** The IDs of tracepoints with names such as "sys_exit_setns". May throw Unsupported. */
export function syscallEventIds(names: readonly string[], given: string | undefined, kernel: Btf): number[] {
  const mounted = tracefsFolders(given).find((folder) => existsSync(join(folder, EVENTS)));
  if (mounted) return idsIn(mounted, names);
  // On a kernel without this type, each new mount may reset the owner and mode of all the others.
  const mayMount = !given && hasCapability('CAP_SYS_ADMIN') && kernel.has('struct', 'tracefs_fs_info');
  const mount = mayMount ? mountUnseen() : -1;
  if (mount < 0) throw new Unsupported('tracefs is not mounted', ADVICE);
  try {
    return idsIn(`/proc/self/fd/${mount}`, names);
  } finally {
    closeSync(mount);
  }
}
