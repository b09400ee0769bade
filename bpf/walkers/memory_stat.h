// SPDX-License-Identifier: GPL-2.0-only OR MIT
// BPF cannot tell which of the memory controller's counters is which line of memory.stat. It can tell that none has
// changed, which spares reading the file of an idle cgroup.
#pragma once

#include "shared/usage.h"

#define MOST_STAT_WORDS 512

// A hash of all that the file is made from, in the 53 bits that the agent's numbers have. From Linux 6.8, where that
// includes the count of updates by which a read decides whether to collect the CPUs' latest changes first.
INLINE u64 memory_stat_hash(struct cgroup *cgroup)
{
    struct mem_cgroup___stats *memory = controller_state(cgroup, memory_controller);
    if (!HAS(memcg_vmstats, stats_updates) || !HAS(mem_cgroup___stats, vmstats) || !memory || READ(cgroup, level) == 0)
        return ABSENT;
    u64 words = bpf_core_type_size(struct memcg_vmstats) / sizeof(u64);
    if (words > MOST_STAT_WORDS)
        return ABSENT;
    void *stats = (void *)read_word(untyped(memory) + OFFSET_OF(mem_cgroup___stats, vmstats));
    u64 hash = READ((struct cgroup_subsys_state *)memory, serial_nr);
#pragma clang loop unroll(disable)
    for (u64 word = 0; word < words; word++) {
        hash = (hash ^ read_word(stats + word * sizeof(u64))) * 0x9e3779b97f4a7c15;
        hash ^= hash >> 32;
    }
    return hash >> 11;
}
