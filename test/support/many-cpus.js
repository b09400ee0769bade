// Usage: node many-cpus.js SCOPE CPUS
// Loads the programs that loop over CPUs as if there were that many, and prints the objects that the kernel
// rejected. It is a process of its own because libbpf raises the memory lock limit, which children would inherit.
import { OBSERVER_FLAGS } from '../../dist/agent/config.js';
import { Observer } from '../../dist/agent/observer.js';
import { resolveFlags } from '../../dist/common/flags.js';
import { createLog } from '../../dist/common/log.js';
import { flushingWalk } from '../../dist/workloads/cgroups/iterator.js';
import { HAS_CGROUP_ITERATOR } from './kernel.js';

const [scope, cpus] = process.argv.slice(2);
const config = resolveFlags(
  OBSERVER_FLAGS,
  { scope: [scope], runtimeSocket: ['none'], cgroupSource: ['directories'] },
  {},
);
const { bpf: loader } = new Observer(config, createLog('error'));
loader.common.constants.possible_cpus = Number(cpus);
loader.load({ object: 'cgroup', hooks: ['on_rmdir', 'on_twin_rmdir'] });
loader.load({ object: 'oom', hooks: ['on_victim'] });
const flushing = flushingWalk(loader);
for (const object of HAS_CGROUP_ITERATOR ? [flushing, 'cgroup_walk'] : []) loader.load({ object, hooks: ['walk'] });
console.log(JSON.stringify([...loader.rejections]));
