// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The scope in the I/O controller's hierarchy, which on v1 and hybrid hosts is not the tracked one.
#pragma once

#include "block_types.h"
#include "shared/duty.h"
#include "shared/header.h"
#include "shared/scope.h"

// The I/O controller's number where it has a v1 hierarchy, else negative.
const volatile int io_controller = -1;
// The scope in that hierarchy, as a path below the mounted root. The size is 0 if its ID there cannot change.
const volatile u64 io_root_id = TRUE_ROOT_ID;
const volatile char io_scope_path[PATH_SIZE] = {};
const volatile u32 io_scope_path_size = 0;
const volatile int io_scope_depth = 0;

// The scope's ID in that hierarchy; 0 while it has no cgroup there.
MAP(block_scope, ARRAY, u32, u64, 1);

INLINE bool in_io_hierarchy(struct cgroup *cgroup)
{
    return io_controller < 0 ? READ(cgroup, root, hierarchy_id) == 0 : v1_controllers(cgroup) >> io_controller & 1;
}

// The ID of the cgroup that owns the request, or 0 outside the scope.
INLINE u64 observed_owner(struct request *request)
{
    struct cgroup *cgroup = READ(request, bio, bi_blkg, blkcg, css.cgroup);
    u64 *scope = first_slot(&block_scope);
    // The controller may be in a v1 hierarchy that the agent cannot see, whose IDs would name the wrong cgroups.
    if (!cgroup || !scope || !*scope || (io_controller < 0 && !in_io_hierarchy(cgroup)))
        return 0;
    return depth_below(cgroup, *scope) == NOT_BELOW ? 0 : cgroup_id(cgroup);
}

// The kernel holds its cgroup mutex around the tracepoint, so one buffer serves all CPUs.
struct path_buffer {
    char text[2 * PATH_SIZE];
};
MAP(block_path, ARRAY, u32, struct path_buffer, 1);

// Notices the scope being made in the I/O controller's hierarchy, before any task can be in it.
SINGLE("raw_tp/cgroup_mkdir", on_io_mkdir, struct cgroup *cgroup, const char *path)
{
    if (!io_scope_path_size || !in_io_hierarchy(cgroup) || depth_below(cgroup, io_root_id) != io_scope_depth)
        return 0;
    struct path_buffer *buffer = first_slot(&block_path);
    u64 *scope = first_slot(&block_scope);
    if (!buffer || !scope)
        return 0;
    // The kernel's path starts at the true root, which may lie above the mounted one.
    u64 start = read_text(buffer->text, PATH_SIZE, path) - 1 - io_scope_path_size;
    OPAQUE(start);
    if (start >= PATH_SIZE)
        return 0;
    const char *tail = buffer->text + start;
#pragma clang loop unroll(disable)
    for (u32 i = 0; i < PATH_SIZE && i < io_scope_path_size; i++)
        if (tail[i] != io_scope_path[i])
            return 0;
    *scope = cgroup_id(cgroup);
    return 0;
}
