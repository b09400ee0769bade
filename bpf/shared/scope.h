// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Which cgroup a task counts towards, and whether the agent observes it.
#pragma once

#include "kernel/kernel.h"

#define TRUE_ROOT_ID 1
// How far below a scope other than the root a cgroup may lie.
#define MAX_DEPTH 64
#define NOT_BELOW (-1)

// The agent tracks one hierarchy: that of this v1 controller, or v2 when it is negative.
const volatile int tracked_controller = -1;
const volatile u64 scope_id = TRUE_ROOT_ID;

INLINE u64 cgroup_id(struct cgroup *cgroup)
{
    return AT(VIEW(cgroup), kn, id);
}

// A cgroup starts with its own css, whose parent is the parent cgroup's.
INLINE struct cgroup *cgroup_parent(struct cgroup *cgroup)
{
    return (struct cgroup *)READ(cgroup, self.parent);
}

// Returns how many levels the cgroup lies below the ancestor, or NOT_BELOW.
static __noinline int depth_below(struct cgroup *cgroup, u64 ancestor_id)
{
    if (ancestor_id == TRUE_ROOT_ID)
        return READ(cgroup, level);
#pragma clang loop unroll(disable)
    for (int depth = 0; depth <= MAX_DEPTH && cgroup; depth++) {
        if (cgroup_id(cgroup) == ancestor_id) {
            // One unknown value for all depths spares the verifier from following the caller once for each.
            u64 known = depth;
            return read_word(&known);
        }
        cgroup = cgroup_parent(cgroup);
    }
    return NOT_BELOW;
}

INLINE bool in_scope(struct cgroup *cgroup)
{
    return cgroup && (scope_id == TRUE_ROOT_ID || depth_below(cgroup, scope_id) != NOT_BELOW);
}

// The controllers of a v1 cgroup's hierarchy as bits; 0 on v2.
INLINE u32 v1_controllers(struct cgroup *cgroup)
{
    return READ(cgroup, root, hierarchy_id) ? READ(cgroup, root, subsys_mask) : 0;
}

INLINE bool in_tracked_hierarchy(struct cgroup *cgroup)
{
    if (tracked_controller < 0)
        return READ(cgroup, root, hierarchy_id) == 0;
    return v1_controllers(cgroup) >> tracked_controller & 1;
}

INLINE struct cgroup *tracked_cgroup(struct css_set *set)
{
    if (tracked_controller < 0)
        return READ(set, dfl_cgrp);
    struct cgroup_subsys_state *css =
        (void *)read_word(untyped(set) + OFFSET_OF(css_set, subsys) + tracked_controller * sizeof(void *));
    return READ(css, cgroup);
}

INLINE struct cgroup *task_cgroup(struct task_struct *task)
{
    return tracked_cgroup(READ(task, cgroups));
}

// The cgroup's ID, or 0 outside the scope.
INLINE u64 observed_id(struct cgroup *cgroup)
{
    return in_scope(cgroup) ? cgroup_id(cgroup) : 0;
}

INLINE u64 observed_view(struct task_struct *view)
{
    return observed_id(tracked_cgroup(AT(view, cgroups)));
}

INLINE u64 observed_task(struct task_struct *task)
{
    return observed_view(VIEW(task));
}
