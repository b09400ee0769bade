// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The life of cgroups. A twin is a v1 cgroup outside the tracked hierarchy; its last figures belong to the tracked
// cgroup of the same path.
#include "shared/draft_events.h"
#include "shared/usage.h"

// By controller number: the ID of the mounted root of each hierarchy whose twins matter, else 0.
const volatile u64 twin_roots[MAX_CONTROLLERS] = {};

// The kernel holds its cgroup mutex around all of these tracepoints, so they can share a draft, and need no copies.
MAP(cgroup_draft, PERCPU_ARRAY, u32, struct cgroup_record, 1);
EXPORT(struct, arrival_record);

// Returns NULL when the cgroup is not below that root.
INLINE struct cgroup_record *draft(enum record_kind kind, struct cgroup *cgroup, u64 root_id)
{
    int depth = depth_below(cgroup, root_id);
    struct cgroup_record *record = first_slot(&cgroup_draft);
    if (depth == NOT_BELOW || !record)
        return NULL;
    // A cgroup's birth and end count towards its parent, which outlives it.
    u64 time = kind < EVENT_KINDS ? admit(kind, cgroup_id(cgroup_parent(cgroup))) : bpf_ktime_get_boot_ns();
    fill_header(&record->header, kind, time, cgroup_id(cgroup));
    describe_process(&record->header.process, current_task());
    record->depth = depth;
    return record;
}

INLINE int send(struct cgroup_record *record, const char *path, enum drop slot)
{
    u64 size = read_text(record->path, PATH_SIZE, path);
    if (size > PATH_SIZE ||
        bpf_ringbuf_output(&events, record, __builtin_offsetof(struct cgroup_record, path) + size, 0))
        count_drop(slot);
    return 0;
}

SINGLE("raw_tp/cgroup_mkdir", on_mkdir, struct cgroup *cgroup, const char *path)
{
    struct cgroup_record *record = in_tracked_hierarchy(cgroup) ? draft(RECORD_CGROUP_CREATE, cgroup, scope_id) : NULL;
    return record ? send(record, path, LOST_RING_FULL) : 0;
}

SINGLE("raw_tp/cgroup_rename", on_cgroup_rename, struct cgroup *cgroup, const char *path)
{
    struct cgroup_record *record = in_tracked_hierarchy(cgroup) ? draft(RECORD_CGROUP_RENAME, cgroup, scope_id) : NULL;
    return record ? send(record, path, FULL_CGROUP_NOTICES) : 0;
}

INLINE u64 twin_root(u32 controllers)
{
    u64 root_id = 0;
#pragma unroll
    for (int controller = 0; controller < MAX_CONTROLLERS; controller++)
        root_id |= twin_roots[controller] * (controllers >> controller & 1) * !root_id;
    return root_id;
}

// The control files are gone by now, but the controllers' structures are not.
SINGLE("raw_tp/cgroup_rmdir", on_rmdir, struct cgroup *cgroup, const char *path)
{
    if (!in_tracked_hierarchy(cgroup))
        return 0;
    struct cgroup_record *record = draft(RECORD_CGROUP_REMOVE, cgroup, scope_id);
    if (!record)
        return 0;
    read_usage(&record->usage, cgroup);
    read_held_time(&record->usage, cgroup);
    record->own_cpu_ns = ABSENT;
    if (tracked_controller < 0) {
        read_flushed_cpu(&record->usage, cgroup);
        record->own_cpu_ns = add_unflushed_cpu(&record->usage, cgroup);
    }
    return send(record, path, LOST_RING_FULL);
}

SINGLE("raw_tp/cgroup_rmdir", on_twin_rmdir, struct cgroup *cgroup, const char *path)
{
    u32 controllers = v1_controllers(cgroup);
    u64 root_id = in_tracked_hierarchy(cgroup) ? 0 : twin_root(controllers);
    struct cgroup_record *record = root_id ? draft(RECORD_TWIN_REMOVE, cgroup, root_id) : NULL;
    if (!record)
        return 0;
    record->controllers = controllers;
    read_usage(&record->usage, cgroup);
    read_held_time(&record->usage, cgroup);
    return send(record, path, FULL_CGROUP_NOTICES);
}

SINGLE("raw_tp/cgroup_attach_task", on_attach, struct cgroup *cgroup, const char *path, struct task_struct *task,
       bool whole_process)
{
    if (!in_tracked_hierarchy(cgroup))
        return 0;
    struct draft *arrival = draft_task_event(RECORD_CGROUP_ATTACH, task, ARRIVAL_START);
    if (!arrival)
        return 0;
    complete_arrival(arrival, task)->thread_only = !whole_process;
    send_draft(arrival);
    return 0;
}
