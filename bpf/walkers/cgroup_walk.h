// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Lists a subtree of cgroups with their usage. Rows go to a ring buffer, because a cgroup iterator cannot return more
// than eight pages through its file.
//
// Each way of flushing has an object of its own. For a kernel function that is missing, even a weak one, libbpf 1.1
// searches the kernel's modules, and fails the load if it lacks CAP_SYS_ADMIN for that.
#pragma once

#include "members.h"
#include "memory_stat.h"
#include "pressure.h"

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 1 << 16);
} rows SEC(".maps");

// The walk holds the cgroup mutex, so nothing else can use this.
MAP(row_draft, ARRAY, u32, struct cgroup_row, 1);

const volatile int io_controller = -1;

// The I/O files print a line for each entry of this list, which a cgroup gets with its own or a descendant's first I/O.
INLINE u64 has_disks(struct cgroup *cgroup)
{
    void *state = controller_state(cgroup, io_controller);
    if (!HAS(blkcg___disks, blkg_list) || !state || READ(cgroup, level) == 0)
        return ABSENT;
    return read_word(state + OFFSET_OF(blkcg___disks, blkg_list)) != 0;
}

// Sends the cgroup's row. When the ring is full, says so through the iterator's file and stops the walk.
//
// The caller reads each field of the context once. For a second read, clang keeps a pointer to the field, which the
// verifier rejects.
INLINE int visit(struct bpf_iter_meta *meta, struct cgroup *cgroup, bool flushed)
{
    struct cgroup_row *row = first_slot(&row_draft);
    if (!cgroup || !row)
        return 0;
    cgroup = untyped(cgroup);
    row->id = cgroup_id(cgroup);
    row->parent_id = cgroup_id(cgroup_parent(cgroup));
    read_usage(&row->usage, cgroup);
    if (flushed && row->id != TRUE_ROOT_ID)
        read_flushed_cpu(&row->usage, cgroup);
    read_pressure(&row->pressure, cgroup);
    row->memory_stat_hash = memory_stat_hash(cgroup);
    row->has_disks = has_disks(cgroup);
    row->members.complete = false;
    if (in_tracked_hierarchy(cgroup))
        read_members(&row->members, cgroup);

    u64 size = read_text(row->name, NAME_SIZE, READ(cgroup, kn, name)) - 1;
    OPAQUE(size);
    size = __builtin_offsetof(struct cgroup_row, name) + (size & (NAME_SIZE - 1));
    if (!bpf_ringbuf_output(&rows, row, size, BPF_RB_NO_WAKEUP))
        return 0;
    bpf_seq_write(meta->seq, &size, sizeof(size));
    return 1;
}
