import assert from 'node:assert/strict';
import { kernelHas } from './kernel.js';
import { GUEST } from './places.js';

const execSwitchesTime = kernelHas('exec_task_namespaces');
const exec = (variant) => (execSwitchesTime ? [`namespace.exec=${variant}`] : []);

/** Values of --probe-variant that between them use every variant of the probes that send events. */
export const VARIANT_SETS = {
  'fentry and fexit': [
    'process=fentry',
    'namespace=fexit',
    'tcp=fexit',
    'unix=fexit',
    'oom=fentry',
    'bpf=fentry',
    ...exec('fentry'),
  ],
  kprobes: [
    'process=kprobe',
    'namespace=kretprobe',
    'tcp=kretprobe',
    'unix=kretprobe',
    'oom=kprobe',
    'bpf=kprobe',
    ...exec('kprobe'),
  ],
  tracepoints: [
    'process=syscalls',
    'namespace=syscalls',
    'tcp=tracepoint',
    'unix=syscalls',
    'oom=tracepoint',
    'bpf=syscalls',
  ],
};

/** Whether all of a probe is attached. If not, skips the test on the host and fails it in a guest, which allows all. */
export async function needing(t, agent, probeName) {
  const { parts } = (await agent.client.getStatus()).probes.find(({ name }) => name === probeName);
  const reason = parts.find(({ variant }) => variant === '')?.rejected[0].reason;
  if (GUEST) assert.equal(reason, undefined);
  if (reason) t.skip(reason);
  return !reason;
}

/** The flags for just these probes, with their variants from one of the sets. */
export function variantFlags(set, probes) {
  const variants = VARIANT_SETS[set].filter((variant) => probes.includes(/^\w+/.exec(variant)[0]));
  return ['--probes', probes.join(','), '--probe-variant', variants.join(',')];
}
