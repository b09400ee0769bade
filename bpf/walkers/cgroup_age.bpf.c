// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Tells how old a cgroup is. The kernel keeps no time of birth, but the memory controller starts two stamps at the
// current tick. One moves on when the cgroup is short of memory, and the other when it dirties many pages.
#include "shared/usage.h"

struct inode___kernfs {
    void *i_private;
} __attribute__((preserve_access_index));
struct file___opened {
    struct inode___kernfs *f_inode;
} __attribute__((preserve_access_index));

// In ticks; ABSENT for a stamp that the kernel lacks.
struct cgroup_age {
    u64 since_pressure;
    u64 since_dirtying;
};

MAP(cgroup_age, ARRAY, u32, struct cgroup_age, 1);

// Never attached: the agent runs it with a cgroup's directory that it has open. Returns whether it has an answer.
SEC("raw_tp")
int BPF_PROG(tell_age, u32 fd)
{
    struct file___opened *file = (void *)read_word(untyped(READ(current_task(), files, fdt, fd)) + fd * sizeof(void *));
    struct kernfs_node *node = (void *)read_word(untyped(READ(file, f_inode)) + OFFSET_OF(inode___kernfs, i_private));
    struct cgroup *cgroup = (void *)read_word((void *)node + OFFSET_OF(kernfs_node, priv));
    struct mem_cgroup *memory = controller_state(cgroup, memory_controller);
    struct cgroup_age *age = first_slot(&cgroup_age);
    // The directory might not be a cgroup's.
    if (!age || !HAS(mem_cgroup, css) || !memory || read_word((void *)cgroup + OFFSET_OF(cgroup, kn)) != (u64)node)
        return false;
    u64 now = bpf_jiffies64();
    age->since_pressure = age->since_dirtying = ABSENT;
    if (HAS(mem_cgroup, socket_pressure))
        age->since_pressure = now - READ(memory, socket_pressure);
    if (HAS(mem_cgroup, cgwb_domain))
        age->since_dirtying = now - READ(memory, cgwb_domain.dirty_limit_tstamp);
    return true;
}
