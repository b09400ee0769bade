import { UserError } from '../common/errors.js';
import { type KernelCall, kernelCallsOf } from '../kernel/foreign/elf.js';
import type { Library } from '../kernel/foreign/library.js';
import type { ForeignMap } from '../kernel/foreign/map.js';
import { ForeignObject } from '../kernel/foreign/object.js';
import type { ForeignProgram } from '../kernel/foreign/program.js';

/** Kprobes, which uprobes and USDT are too, tracepoints, perf events and raw tracepoints. */
const OBSERVING_TYPES = [2, 5, 7, 17];
const TRACING_TYPE = 26;
const OBSERVING_TRACING = /^(tp_btf|fentry|fexit|fsession|iter)\b/;
const POWERS: [section: RegExp, power: string][] = [
  [
    /^(xdp|tcx?|classifier|action|netkit|netfilter|lwt_|sk_|socket|flow_dissector|cgroup_skb)/,
    'drop or change packets',
  ],
  [/^(lsm|fmod_ret|cgroup)/, 'block what a process does'],
  [/^(freplace|struct_ops|sockops|syscall|raw_\w+\.w)/, 'change what the kernel does'],
];

/** The kernel takes no new helpers. */
const LAST_HELPER = 211;
/** Those that an observing program could be given. The kernel keeps the others for the types that are refused. */
const ACTING_HELPERS = new Map<number, [name: string, power: string]>([
  [36, ['bpf_probe_write_user', "write to a process's memory"]],
  [49, ['bpf_setsockopt', 'change a socket']],
  [58, ['bpf_override_return', 'block a kernel function']],
  [109, ['bpf_send_signal', 'signal a process']],
  [117, ['bpf_send_signal_thread', 'signal a process']],
  [166, ['bpf_sys_bpf', 'load other programs']],
  [168, ['bpf_sys_close', 'close a descriptor']],
  [187, ['bpf_set_retval', 'block a syscall']],
]);
/** Each kernel adds functions, so only those known to read, or to change the program's own data, are allowed. */
const OBSERVING_FUNCTIONS = new RegExp(
  `^bpf_(${[
    'rdonly_cast|cast_to_kern_ctx|rcu_read_(un)?lock|throw|get_kmem_cache|get_file_xattr|path_d_path',
    'task_(acquire|release|from_v?pid|under_cgroup|get_cgroup1)|cgroup_(acquire|release|ancestor|from_id|read_xattr)',
    'iter_(num|bits|css|css_task|task|task_vma|kmem_cache)_(new|next|destroy)|session_(cookie|is_return)',
    '(percpu_)?obj_(new|drop)(_impl)?|refcount_acquire(_impl)?|(list|rbtree|cpumask)_\\w+|map_sum_elem_count',
    'dynptr_(adjust|clone|size|slice|is_null|is_rdonly|from_skb)|(probe_read|copy_from)_(user|kernel)\\w*',
    'strn?(case)?(cmp|chr|chrnul|len|str)|strrchr|strc?spn',
  ].join('|')})(___\\w+)?$`,
);

const refusal = (what: string): UserError => new UserError(`${what}; cgwatch only observes`);

/** Throws UserError for a call that could do more than observe. */
export function checkCalls(calls: readonly KernelCall[]): void {
  for (const { caller, callee } of calls) {
    const [helper, power] = (typeof callee === 'number' && ACTING_HELPERS.get(callee)) || [];
    if (helper) throw refusal(`${caller} calls ${helper}, which can ${power}`);
    const isKnown = typeof callee === 'number' ? callee <= LAST_HELPER : OBSERVING_FUNCTIONS.test(callee);
    const name = typeof callee === 'number' ? `helper ${callee}` : callee;
    if (!isKnown) throw refusal(`${caller} calls ${name}, which is not known to be harmless`);
  }
}

/** The same for programs and maps. */
export function checkTypes(
  programs: readonly Pick<ForeignProgram, 'name' | 'section' | 'type'>[],
  maps: Iterable<Pick<ForeignMap, 'name' | 'kind'>>,
): void {
  for (const { name, section, type } of programs) {
    if (OBSERVING_TYPES.includes(type) || (type === TRACING_TYPE && OBSERVING_TRACING.test(section))) continue;
    const [, power] = POWERS.find(([start]) => start.test(section)) ?? [];
    if (power) throw refusal(`${name} is a program of type ${section.split('/')[0]}, which can ${power}`);
    throw new UserError(`${name} has the section "${section}", which is no tracing hook that this libbpf knows`);
  }
  for (const { name, kind } of maps)
    if (kind === 'operations') throw refusal(`${name} is a struct_ops map, which can change what the kernel does`);
}

/** Opens an object that passes both checks. Throws UserError. */
export function openObserving(library: Library, name: string, image: Buffer): ForeignObject {
  const calls = kernelCallsOf(image);
  const object = new ForeignObject(library, name, image);
  try {
    checkTypes(object.programs, object.maps.values());
    checkCalls(calls);
    if (object.programs.length === 0) throw new UserError('it has no programs');
    return object;
  } catch (error) {
    object.close();
    throw error;
  }
}
