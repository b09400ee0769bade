import fs from 'node:fs';

const types = fs.readFileSync('/sys/kernel/btf/vmlinux');

/** Whether anything in the running kernel's BTF has this name: a type, a function, or a mere member. */
export const kernelHas = (name) => types.includes(`\0${name}\0`);

export const HAS_CGROUP_ITERATOR = kernelHas('bpf_iter__cgroup');
