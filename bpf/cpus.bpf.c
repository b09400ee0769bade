// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Finds where each CPU keeps its copy of per-CPU data. BPF cannot follow the kernel's per-CPU pointers, and many
// kernels hide the table of offsets. But a per-CPU map's slot is such a pointer, and a lookup gives this CPU's copy of
// it.
#include "usage.h"

MAP(anchor, PERCPU_ARRAY, u32, u64, 1);

// Never attached: the agent runs it once on each CPU.
SEC("raw_tp")
int locate_cpu(void *context)
{
    void *slot = (void *)read_word(untyped(&anchor) + OFFSET_OF(bpf_array, pptrs));
    u64 offset = untyped(first_slot(&anchor)) - slot;
    u32 cpu = bpf_get_smp_processor_id();
    return bpf_map_update_elem(&cpu_offsets, &cpu, &offset, BPF_ANY);
}
