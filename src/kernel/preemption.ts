import { readFileSync } from 'node:fs';
import { version } from 'node:os';
import { orUnsupported, Unsupported } from '../common/errors.js';
import { type CopyPolicy, MOST_COPIES, NO_COPIES } from './copies.js';
import type { Loader } from './loader.js';
import { Variable } from './misses.js';

export type Preemption = 'yes' | 'no' | 'perhaps';

/** Whether code in the kernel can be preempted, from `uname -v` and the kernel's command line. */
export function kernelPreemption(build: string, commandLine: string): Preemption {
  if (/\bPREEMPT(_RT|_LAZY)?\b/.test(build)) return 'yes';
  if (!/\bPREEMPT_DYNAMIC\b/.test(build)) return 'no';
  // The default mode is not shown, and any mode can be changed later.
  return /(^|\s)preempt=(full|lazy)(\s|$)/.test(commandLine) ? 'yes' : 'perhaps';
}

const readCommandLine = (): string => readFileSync('/proc/cmdline', 'latin1');

/** See bpf/support/preemption.bpf.c. */
function preemptsTracepoints(loader: Loader): boolean {
  const object = orUnsupported(() => loader.load({ object: 'preemption', hooks: ['sample'] }));
  if (object instanceof Unsupported) return false;
  // Opening any file passes the tracepoint.
  readCommandLine();
  const variable = object.variables === undefined ? undefined : new Variable(loader.libc, object.variables);
  const unpinnedRuns = variable?.value;
  variable?.close();
  loader.unload(object);
  return unpinnedRuns === 0;
}

/** How many copies of a program this kernel needs so that one of them runs. */
export function copiesNeeded(loader: Loader): CopyPolicy {
  if (!loader.kernel.members('bpf_prog').has('active')) return NO_COPIES;
  const preemption = kernelPreemption(version(), readCommandLine());
  const tracepoints = preemption !== 'no' && preemptsTracepoints(loader) ? MOST_COPIES : 1;
  const functions = { yes: MOST_COPIES, perhaps: 2, no: 1 }[preemption];
  return { tracepoints, functions: Math.max(tracepoints, functions), interrupts: true };
}
