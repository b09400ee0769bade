// SPDX-License-Identifier: GPL-2.0-only OR MIT
// A v2 cgroup's pressure totals. Reading a pressure file first collects each CPU's latest times, which BPF cannot do.
// But for a cgroup that has been idle since the last collection, such as a pod's sandbox, there is nothing to collect.
#pragma once

#include "shared/usage.h"

INLINE u32 read_half_word(const void *address)
{
    return read_word(address);
}

INLINE bool is_collected(struct psi_group *group)
{
    void *base = untyped(READ(group, pcpu));
    // Time in any state is also time not idle.
    u64 busy = bpf_core_enum_value(enum psi_states, PSI_NONIDLE) * sizeof(u32);
    for (u32 cpu = 0; cpu < possible_cpus; cpu++) {
        u64 offset = cpu_offset(cpu);
        void *own = base + offset;
        if (offset && (read_half_word(own + OFFSET_OF(psi_group_cpu, state_mask)) ||
                       read_half_word(own + OFFSET_OF(psi_group_cpu, times) + busy) !=
                           read_half_word(own + OFFSET_OF(psi_group_cpu, times_prev) + busy)))
            return false;
    }
    return possible_cpus > 0;
}

#define PRESSURE_TOTAL(group, state)                                                                                   \
    read_word((void *)(group) + OFFSET_OF(psi_group, total) + bpf_core_enum_value(enum psi_states, state) * sizeof(u64))

INLINE void read_pressure(struct cgroup_pressure *pressure, struct cgroup *cgroup)
{
    __builtin_memset(pressure, 0xff, sizeof(*pressure));
    if (!HAS(cgroup, psi) || !HAS(psi_group, enabled) || !HAS(psi_group_cpu, times_prev))
        return;
    struct psi_group *group = READ(cgroup, psi);
    if (READ(cgroup, level) == 0 || !group || !READ(group, enabled) || !is_collected(group))
        return;
    pressure->cpu_some_ns = PRESSURE_TOTAL(group, PSI_CPU_SOME);
    pressure->cpu_full_ns = PRESSURE_TOTAL(group, PSI_CPU_FULL);
    pressure->memory_some_ns = PRESSURE_TOTAL(group, PSI_MEM_SOME);
    pressure->memory_full_ns = PRESSURE_TOTAL(group, PSI_MEM_FULL);
    pressure->io_some_ns = PRESSURE_TOTAL(group, PSI_IO_SOME);
    pressure->io_full_ns = PRESSURE_TOTAL(group, PSI_IO_FULL);
}
