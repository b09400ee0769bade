// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Finds where each CPU keeps its copy of per-CPU data. BPF cannot follow the kernel's per-CPU pointers, and many
// kernels hide the table of offsets. But a per-CPU map's slot is such a pointer, and a lookup gives a CPU's copy of it.
// A CPU that is offline still holds what it has counted, so it must be found too.
#include "shared/usage.h"

enum bpf_func_id {
    BPF_FUNC_map_lookup_percpu_elem
};

MAP(anchor, PERCPU_ARRAY, u32, u64, 1);

// The address of a CPU's run queue, which is per-CPU data. Every scheduling group points to all of them.
INLINE u64 run_queue(u32 cpu)
{
    if (!HAS(task_group, cfs_rq) || !HAS(cfs_rq, rq) || cpu_controller < 0)
        return 0;
    void *set = untyped(READ(current_task(), cgroups));
    struct task_group *group = (void *)read_word(set + OFFSET_OF(css_set, subsys) + cpu_controller * sizeof(void *));
    struct cfs_rq *queue = group_queue(group, cpu);
    return (u64)untyped(READ(queue, rq));
}

// The address of a CPU's copy of the anchor, or NULL when only that CPU can tell.
INLINE void *anchor_on(u32 cpu)
{
    u32 zero = 0, here = bpf_get_smp_processor_id();
    if (bpf_core_enum_value_exists(enum bpf_func_id, BPF_FUNC_map_lookup_percpu_elem))
        return untyped(bpf_map_lookup_percpu_elem(&anchor, &zero, cpu));
    u64 ours = run_queue(here), theirs = run_queue(cpu);
    return cpu == here || (ours && theirs) ? untyped(first_slot(&anchor)) + (theirs - ours) : NULL;
}

// Never attached: the agent runs it once for each CPU. Returns whether it found that one.
SEC("raw_tp")
int BPF_PROG(locate_cpu, u32 cpu)
{
    u32 key = cpu;
    void *slot = (void *)read_word(untyped(&anchor) + OFFSET_OF(bpf_array, pptrs)), *copy = anchor_on(cpu);
    u64 offset = copy - slot;
    return copy && !bpf_map_update_elem(&cpu_offsets, &key, &offset, BPF_ANY);
}
