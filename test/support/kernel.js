import fs from 'node:fs';

const types = fs.readFileSync('/sys/kernel/btf/vmlinux');

/** Whether the running kernel has a type or function of this name. */
export const kernelHas = (name) => types.includes(`\0${name}\0`);

export const HAS_CGROUP_ITERATOR = kernelHas('bpf_iter__cgroup');
