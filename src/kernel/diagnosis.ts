import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { Unsupported } from '../common/errors.js';
import type { Btf } from './btf.js';
import { bind, errnoName, lastErrno } from './libc.js';
import type { Program, Refusal } from './object.js';

const CAPABILITY_BITS = { CAP_SYS_ADMIN: 21n, CAP_PERFMON: 38n, CAP_BPF: 39n };
const BPF_SYSCALL: Partial<Record<string, number>> = { x64: 321, arm64: 280 };
const ANOTHER_KERNEL = 'use a kernel that has it';

const LOCKDOWN_ADVICE =
  'boot with lockdown=integrity or none, or use Linux 6.2 or later, where the probes can do without';

/** The kernel withholds the helpers that read its memory. Nothing but a security policy makes it do that. */
export class Lockdown extends Unsupported {
  constructor() {
    super(
      'the kernel is in lockdown=confidentiality, or under a like policy, which forbids bpf_probe_read_kernel',
      LOCKDOWN_ADVICE,
    );
  }
}

/** The kernel refuses an oversized argument before it asks any security module, so another error is the filter's. */
function requireNoFilter(): void {
  const number = BPF_SYSCALL[process.arch];
  if (number === undefined) return;
  const { syscall } = bind<{ syscall(number: number, command: number, argument: null, size: number): number }>(null, {
    syscall: 'long(long, long, void *, long)',
  });
  syscall(number, -1, null, 2 ** 30);
  const errno = lastErrno();
  if (errno === constants.errno.E2BIG) return;
  throw new Unsupported(
    `a seccomp filter blocks bpf() with ${errnoName(errno)}`,
    'use a seccomp profile that allows bpf and perf_event_open, or Unconfined. The default profile of CRI-O 1.30 and earlier allows them only with CAP_SYS_ADMIN',
  );
}

const ownStatus = (): string => readFileSync('/proc/self/status', 'latin1');

export function hasCapability(name: keyof typeof CAPABILITY_BITS, status = ownStatus()): boolean {
  const effective = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(status)?.[1] ?? 0}`);
  return ((effective >> CAPABILITY_BITS[name]) & 1n) === 1n;
}

/** Throws unless this process may load tracing programs. */
export function requireCapabilities(): void {
  const status = ownStatus();
  const has = (name: keyof typeof CAPABILITY_BITS): boolean => hasCapability(name, status);
  const missing = (['CAP_BPF', 'CAP_PERFMON'] as const).filter((name) => !has(name));
  if (missing.length > 0 && !has('CAP_SYS_ADMIN')) {
    const advice = process.geteuid?.() === 0 ? 'grant what is missing' : 'run as root, or grant what is missing';
    throw new Unsupported(`this process lacks ${missing.join(' and ')}`, advice);
  }
  if (/^Seccomp:\s*2/m.test(status)) requireNoFilter();
}

/** Throws for a program that a kernel in lockdown would load and then refuse to attach. */
export function requireNoKprobe({ type }: Program): void {
  if (/^k(ret)?probe$/.test(type))
    throw new Unsupported(
      'the kernel is in lockdown=confidentiality, which forbids kprobes',
      'boot with lockdown=integrity or none',
    );
}

/** Throws when the kernel's BTF already shows that the program has nowhere to attach. */
export function requireTarget({ type, target }: Program, kernel: Btf): void {
  if (target === '') return;
  if (/^(raw_tp|tp_btf)$/.test(type) && !kernel.hasTracepoint(target)) {
    throw new Unsupported(`the kernel has no tracepoint ${target}`, ANOTHER_KERNEL);
  }
  if (type.startsWith('iter') && !kernel.has('struct', `bpf_iter__${target}`)) {
    throw new Unsupported(`the kernel has no ${target} iterator`, ANOTHER_KERNEL);
  }
  if (/^k(ret)?probe$/.test(type) && !kernel.has('function', 'register_kprobe')) {
    throw new Unsupported('the kernel has no kprobes', 'use a kernel built with CONFIG_KPROBES');
  }
  if (/^(fentry|fexit|kprobe|kretprobe)$/.test(type) && !kernel.has('function', target)) {
    throw new Unsupported(`the kernel has no function ${target}`, ANOTHER_KERNEL);
  }
}

/** The verifier's objection, if libbpf's messages hold one. */
export function verdictOf(messages: string[]): string | undefined {
  return (
    messages
      .findLast((message) => message.includes('PROG LOAD LOG'))
      // Newer kernels follow the objection with a long explanation.
      ?.replace(/^Verification failed: [\s\S]*/m, '')
      .split('\n')
      .findLast((line) => !/^(--|processed |verification time|stack depth|libbpf:|$)/.test(line))
  );
}

/** Turns a refusal and libbpf's messages about it into a reason and advice. */
export function explain({ step, errno }: Refusal, messages: string[]): Unsupported {
  const reason = `${step} failed with ${errnoName(errno)}`;
  if (errno === constants.errno.EAGAIN)
    return new Unsupported(`${reason}, as signals kept interrupting it`, 'start without a profiler');
  const verdict = verdictOf(messages);
  if (verdict && /(unknown func|cannot use helper) bpf_probe_read(_kernel)?(_str)?#/.test(verdict))
    return new Lockdown();
  if (verdict) {
    return new Unsupported(`the verifier rejected it: ${verdict}`, 'report this with the output of --verifier-log 1');
  }
  if (errno === constants.errno.EPERM || errno === constants.errno.EACCES) {
    return new Unsupported(
      reason,
      'allow it in the kernel lockdown, seccomp or security module policy, or grant CAP_SYS_ADMIN',
    );
  }
  if (errnoName(errno) === 'ENOTSUPP')
    return new Unsupported(reason, 'use a kernel that supports it on this architecture');
  if (errno === constants.errno.EMFILE) return new Unsupported(reason, 'raise the limit on open files');
  if (errno === constants.errno.ENOMEM) return new Unsupported(reason, 'raise the memory limit, or lower --ring-size');
  const detail = messages[0]?.replace(/^libbpf: /, '').split('\n')[0];
  return new Unsupported(detail ? `${reason} (${detail})` : reason, 'run with --verifier-log 1 for details');
}
