// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Whether a process, or one that it descends from, entered its container from outside.
//
// A container's own processes share their founder's nsproxy, the struct that lists its namespaces. Whoever joins those
// namespaces gets another and hands it down, to orphans too. So the answer needs no memory of ours, and neither a
// restart nor a loss can change it.
#pragma once

#include "kernel/kernel.h"

#define MOST_GENERATIONS 128

enum verdict {
    BELONGS,
    ENTERED,
};

INLINE bool same_namespaces(struct nsproxy *one, struct nsproxy *other)
{
#define SAME(field) (READ(one, field) == READ(other, field))
    return SAME(mnt_ns) && SAME(net_ns) && SAME(ipc_ns) && SAME(uts_ns) && SAME(cgroup_ns) &&
           SAME(pid_ns_for_children) && (!HAS(nsproxy, time_ns) || (SAME(time_ns) && SAME(time_ns_for_children)));
}

// The task that has been in the same cgroups for longest.
INLINE struct task_struct *eldest_beside(struct task_struct *task)
{
    void *tasks = untyped(READ(task, cgroups)) + OFFSET_OF(css_set, tasks), *first = (void *)read_word(tasks);
    return first == tasks ? task : first - OFFSET_OF(task_struct, cg_list);
}

// For containers that share a PID namespace, whose founder is not its init.
INLINE bool joined_eldest(struct task_struct *task, struct nsproxy *proxy)
{
    struct nsproxy *theirs = READ(eldest_beside(task), nsproxy);
    return theirs != proxy && same_namespaces(proxy, theirs);
}

// Of those that come into a PID namespace from outside, only the first in its cgroups founds a container.
INLINE bool came_after_founder(struct task_struct *task)
{
    struct task_struct *eldest = eldest_beside(task);
    struct upid *own = innermost_pid(task), *theirs = innermost_pid(eldest);
    return READ(own, ns) == READ(theirs, ns) &&
           READ(eldest, group_leader, start_boottime) < READ(task, group_leader, start_boottime);
}

// Takes a view. Returns a verdict, or the ancestor on which it depends.
INLINE u64 judge_entry(struct task_struct *task)
{
    struct pid *pid = AT(task, thread_pid);
    u32 level = AT(pid, level);
    struct upid *inner = VIEW(pid_at_level(pid, level));
    struct task_struct *init = AT(inner, ns, child_reaper), *parent;
    struct nsproxy *proxy = AT(task, nsproxy), *inits = AT(init, nsproxy);
    if (proxy == inits || AT(task, tgid) == AT(init, tgid)) {
        if (level == 0)
            return BELONGS;
        // An init with cgroups of its own founds a container. Without, it is a sandbox within its parent's.
        parent = AT(init, real_parent);
        return AT(init, cgroups) == AT(parent, cgroups) ? (u64)parent : BELONGS;
    }
    parent = AT(task, real_parent);
    struct nsproxy *parents = READ(parent, nsproxy);
    if (!parents) {
        // The parent is ending, and init is about to take its place.
        parent = init;
        parents = inits;
    }
    void *mounts = READ(proxy, mnt_ns);
    bool has_parents_mounts = mounts == READ(parents, mnt_ns);
    if (READ(parent, thread_pid, level) != level) {
        if (has_parents_mounts || mounts == READ(inits, mnt_ns) || came_after_founder(task))
            return ENTERED;
    } else if (proxy == parents) {
        return (u64)parent;
    } else if (level > 0 && READ(parent, tgid) == READ(init, tgid) && same_namespaces(proxy, parents)) {
        return ENTERED;
    }
    if (has_parents_mounts)
        return (u64)parent;
    if (joined_eldest(task, proxy))
        return ENTERED;
    return READ(task, cgroups) == READ(parent, cgroups) ? (u64)parent : BELONGS;
}

__noinline u64 entry_step(u64 task)
{
    return (u64)untyped((void *)judge_entry(VIEW((struct task_struct *)task)));
}

__noinline int verdict_by_ancestors(u64 task)
{
#pragma clang loop unroll(disable)
    for (int step = 1; step < MOST_GENERATIONS && task > ENTERED; step++)
        task = entry_step(task);
    return task == ENTERED ? ENTERED : BELONGS;
}

INLINE bool has_entered(u64 task)
{
    u64 answer = entry_step(task);
    return (answer > ENTERED ? verdict_by_ancestors(answer) : answer) == ENTERED;
}
