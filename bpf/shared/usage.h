// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Reads a cgroup's resource figures from its controllers' own structures.
#pragma once

#include "cgroup_records.h"
#include "scope.h"

#define NO_QUOTA (~0ULL)
#define NO_THREAD_LIMIT (4 * 1024 * 1024 + 1)
#define SHARES_SHIFT 10

// The kernel's numbers for the controllers; negative for one it lacks.
const volatile int cpu_controller = -1, cpuacct_controller = -1, memory_controller = -1, pids_controller = -1;
const volatile u32 possible_cpus = 1;

// What to add to a per-CPU pointer to reach each CPU's copy; 0 for a CPU that has not been found. See cpus.bpf.c.
MAP(cpu_offsets, ARRAY, u32, u64, 1);

INLINE void *controller_state(struct cgroup *cgroup, int controller)
{
    if (controller < 0)
        return NULL;
    // The state of a controller that was turned off stays for a while after its files have gone.
    struct cgroup *parent = cgroup_parent(cgroup);
    if (parent && !(READ_BITS(parent, subtree_ss_mask) >> controller & 1))
        return NULL;
    return (void *)read_word((void *)cgroup + OFFSET_OF(cgroup, subsys) + controller * sizeof(void *));
}

INLINE u64 cpu_offset(u32 cpu)
{
    u64 *offset = bpf_map_lookup_elem(&cpu_offsets, &cpu);
    return offset ? *offset : 0;
}

// Per-CPU pointers to a v2 cgroup's own CPU time, and to the part of it that has been added to cgroup->bstat.
INLINE void cgroup_cpu_counters(struct cgroup *cgroup, void **own, void **flushed)
{
    if (HAS(cgroup, rstat_base_cpu)) {
        void *base = untyped(READ(cgroup, rstat_base_cpu));
        *own = base + OFFSET_OF(cgroup_rstat_base_cpu, bstat.cputime);
        *flushed = base + OFFSET_OF(cgroup_rstat_base_cpu, last_bstat.cputime);
    } else {
        void *base = untyped(READ(cgroup, rstat_cpu));
        *own = base + OFFSET_OF(cgroup_rstat_cpu, bstat.cputime);
        *flushed = base + OFFSET_OF(cgroup_rstat_cpu, last_bstat.cputime);
    }
}

// One CPU's entry in cpuacct->cpuusage, which older kernels split into user and system.
INLINE u64 cpuacct_ns(void *entry)
{
    return read_word(entry) + (bpf_core_type_exists(struct cpuacct_usage) ? read_word(entry + sizeof(u64)) : 0);
}

INLINE void read_cpu_floors(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    usage->user_floor_ns = READ(cgroup, prev_cputime.utime);
    usage->system_floor_ns = READ(cgroup, prev_cputime.stime);
}

// v2 CPU time as of the last flush.
INLINE void read_flushed_cpu(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    usage->cpu_ns = READ(cgroup, bstat.cputime.sum_exec_runtime);
    usage->sampled_user_ns = READ(cgroup, bstat.cputime.utime);
    usage->sampled_system_ns = READ(cgroup, bstat.cputime.stime);
    read_cpu_floors(usage, cgroup);
}

// Adds the v2 CPU time that no flush has collected, and returns all the time of the cgroup's own tasks.
INLINE u64 add_unflushed_cpu(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    void *own_base, *flushed_base;
    u64 own_ns = 0;
    cgroup_cpu_counters(cgroup, &own_base, &flushed_base);
    for (u32 cpu = 0; cpu < possible_cpus; cpu++) {
        u64 offset = cpu_offset(cpu);
        if (!offset)
            continue;
        struct task_cputime *own = own_base + offset, *flushed = flushed_base + offset;
        u64 runtime = READ(own, sum_exec_runtime);
        own_ns += runtime;
        usage->cpu_ns += runtime - READ(flushed, sum_exec_runtime);
        usage->sampled_user_ns += READ(own, utime) - READ(flushed, utime);
        usage->sampled_system_ns += READ(own, stime) - READ(flushed, stime);
    }
    return own_ns;
}

INLINE void read_cpuacct(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    struct cpuacct *account = controller_state(cgroup, cpuacct_controller);
    if (!HAS(cpuacct, cpuusage) || !account)
        return;
    void *totals = untyped(READ(account, cpuusage)), *samples = untyped(READ(account, cpustat));
    usage->cpu_ns = usage->sampled_user_ns = usage->sampled_system_ns = 0;
    for (u32 cpu = 0; cpu < possible_cpus; cpu++) {
        u64 offset = cpu_offset(cpu);
        if (!offset)
            continue;
        struct {
            u64 user, nice, system, softirq, irq;
        } sampled;
        read_bytes(&sampled, sizeof(sampled), samples + offset + OFFSET_OF(kernel_cpustat, cpustat));
        usage->cpu_ns += cpuacct_ns(totals + offset);
        usage->sampled_user_ns += sampled.user + sampled.nice;
        usage->sampled_system_ns += sampled.system + sampled.softirq + sampled.irq;
    }
    read_cpu_floors(usage, cgroup);
}

INLINE void read_scheduler(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    struct task_group *group = controller_state(cgroup, cpu_controller);
    if (!HAS(task_group, shares) || !group)
        return;
    usage->cpu_serial = READ((struct cgroup_subsys_state *)group, serial_nr);
    usage->shares = READ(group, shares) >> SHARES_SHIFT;
    if (!HAS(cfs_bandwidth, quota))
        return;
    u64 quota = READ(group, cfs_bandwidth.quota);
    usage->quota_ns = quota == NO_QUOTA ? 0 : quota;
    usage->period_ns = READ(group, cfs_bandwidth.period);
    usage->periods = (u32)READ(group, cfs_bandwidth.nr_periods);
    usage->throttled_periods = (u32)READ(group, cfs_bandwidth.nr_throttled);
    usage->throttled_ns = READ(group, cfs_bandwidth.throttled_time);
    if (HAS(cfs_bandwidth, nr_burst)) {
        usage->bursts = (u32)READ(group, cfs_bandwidth.nr_burst);
        usage->burst_ns = READ(group, cfs_bandwidth.burst_time);
    }
}

INLINE void *group_queue(struct task_group *group, u32 cpu)
{
    void *queues = untyped(READ(group, cfs_rq));
    if (bpf_core_type_exists(struct cfs_tg_state))
        return queues + cpu_offset(cpu);
    return (void *)read_word(queues + cpu * sizeof(void *));
}

// What cpu.stat.local says, for a cgroup that has a quota and whose parent has one too.
INLINE void read_held_time(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    struct task_group *group = controller_state(cgroup, cpu_controller);
    if (!HAS(cfs_rq___held, throttled_clock_self_time) || !HAS(task_group, cfs_rq) || !group || !possible_cpus)
        return;
    struct task_group *parent = controller_state(cgroup_parent(cgroup), cpu_controller);
    if (!parent || READ(group, cfs_bandwidth.quota) == NO_QUOTA || READ(parent, cfs_bandwidth.quota) == NO_QUOTA)
        return;
    usage->held_ns = 0;
    for (u32 cpu = 0; cpu < possible_cpus; cpu++)
        usage->held_ns += read_word(group_queue(group, cpu) + OFFSET_OF(cfs_rq___held, throttled_clock_self_time));
}

// The counters are 32 or 64 bits wide, depending on the kernel.
#define MEMORY_EVENT(memory, index)                                                                                    \
    ({                                                                                                                 \
        u64 count = read_word(&memory->memory_events[index]);                                                          \
        bpf_core_field_size(memory->memory_events[0]) == sizeof(u32) ? (u32)count : count;                             \
    })

INLINE void read_memory(struct cgroup_usage *usage, struct cgroup *cgroup, bool v1)
{
    struct mem_cgroup *memory = controller_state(cgroup, memory_controller);
    if (!HAS(mem_cgroup, memory) || !memory)
        return;
    usage->memory_serial = READ(memory, css.serial_nr);
    usage->memory_pages = READ(memory, memory.usage.counter);
    usage->peak_pages = READ(memory, memory.watermark);
    usage->limit_pages = READ(memory, memory.max);
    if (!v1) {
        usage->reserved_pages = READ(memory, memory.min);
        usage->low_pages = READ(memory, memory.low);
        usage->swap_pages = READ(memory, swap.usage.counter);
        usage->swap_limit_pages = READ(memory, swap.max);
        usage->high_events = MEMORY_EVENT(memory, 1);
        usage->max_events = MEMORY_EVENT(memory, 2);
    } else if (HAS(mem_cgroup, kmem)) {
        usage->reserved_pages = HAS(mem_cgroup, soft_limit) ? READ(memory, soft_limit) : 0;
        usage->swap_limit_pages = READ(memory, memsw.max);
        usage->kernel_pages = READ(memory, kmem.usage.counter);
        usage->memory_failures = READ(memory, memory.failcnt);
    }
}

INLINE void read_threads(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    struct pids_cgroup *pids = controller_state(cgroup, pids_controller);
    if (!HAS(pids_cgroup, counter) || !pids)
        return;
    u64 limit = READ(pids, limit.counter);
    usage->threads = READ(pids, counter.counter);
    usage->thread_limit = limit >= NO_THREAD_LIMIT ? 0 : limit;
}

// Everything but v2 CPU time, which is only right after a flush. A true root keeps its figures elsewhere.
INLINE void read_usage(struct cgroup_usage *usage, struct cgroup *cgroup)
{
    __builtin_memset(usage, 0xff, sizeof(*usage));
    if (READ(cgroup, level) == 0)
        return;
    read_scheduler(usage, cgroup);
    read_memory(usage, cgroup, v1_controllers(cgroup));
    read_threads(usage, cgroup);
    read_cpuacct(usage, cgroup);
}
