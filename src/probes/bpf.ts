import type { Btf } from '../kernel/btf.js';
import type { RecordView } from '../kernel/record.js';
import { counter } from '../metrics/family.js';
import { defineProbe } from '../probing/probe.js';
import { routed, syscallVariants } from '../probing/syscall-variant.js';

const TYPE_PREFIX = 'BPF_PROG_TYPE_';

function functionHooks(type: string): (kernel: Btf) => string[] {
  return (kernel) =>
    kernel.has('function', 'perf_event_bpf_event') ? [`${type}_program`] : [`${type}_symbol`, 'on_percpu_free'];
}

export const bpfProbe = defineProbe({
  name: 'bpf',
  needs: ['kernel'],
  keeps: { state: ['bpf_programs'] },
  parts: [
    {
      name: 'programs',
      events: [
        {
          record: 'RECORD_BPF_LOAD',
          kind: 'bpfProgramLoad',
          counter: counter('cgwatch_bpf_program_loads_total', 'BPF programs loaded.'),
          rare: true,
        },
        {
          record: 'RECORD_BPF_UNLOAD',
          kind: 'bpfProgramUnload',
          counter: counter('cgwatch_bpf_program_unloads_total', 'BPF programs that it had loaded and are gone.'),
          rare: true,
        },
      ],
      variants: [
        { name: 'fentry', hooks: functionHooks('fentry') },
        { name: 'kprobe', hooks: functionHooks('kprobe') },
        ...syscallVariants([...routed({ bpf_exit: ['bpf'] }), 'on_percpu_free']),
      ],
    },
  ],
  decoders(layouts, { kernel }) {
    const at = layouts.struct('bpf_program_record', { id: 'u32', type: 'u32', name: 'bytes' });
    const types = new Map(
      [...kernel.enumValues('bpf_prog_type')].map(([name, value]) => [
        value,
        name.slice(TYPE_PREFIX.length).toLowerCase(),
      ]),
    );
    const program = (record: RecordView) => ({
      id: record.u32(at.id),
      name: String(record.name(at.name)),
      type: types.get(record.u32(at.type)),
    });
    return {
      RECORD_BPF_LOAD: (record) => ({ case: 'bpfProgramLoad', value: program(record) }),
      RECORD_BPF_UNLOAD: (record) => ({ case: 'bpfProgramUnload', value: program(record) }),
    };
  },
});
