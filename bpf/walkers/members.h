// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Counts a cgroup's processes from its task lists, which spares reading cgroup.procs. The lists are not locked, so a
// walk counts only if it comes out even. For anything unusual, and for many threads, the agent reads the file.
#pragma once

#include "shared/cgroup_records.h"
#include "kernel/kernel.h"

// Sets and tasks together.
#define MAX_MEMBER_STEPS 64

#define ADDRESS_OF(pointer, type, field) ((struct list_head *)((void *)(pointer) + OFFSET_OF(type, field)))
#define OWNER_OF(link, type, field) ((struct type *)((void *)(link)-OFFSET_OF(type, field)))
#define IS_EMPTY(set, list) (READ(set, list.next) == ADDRESS_OF(set, css_set, list))

// Not threaded, and with no task that is on the move or has outlived its leader.
INLINE bool is_plain(struct css_set *set)
{
    return READ(set, dom_cset) == set && IS_EMPTY(set, threaded_csets) && IS_EMPTY(set, mg_tasks) &&
           IS_EMPTY(set, dying_tasks);
}

INLINE bool count_task(struct cgroup_members *members, struct task_struct *task, struct css_set *set)
{
    struct task_struct *leader = READ(task, group_leader);
    members->unseen--;
    // On v1 a thread can be in another cgroup than its leader.
    if (leader != task)
        return READ(leader, cgroups) == set;
    members->processes++;
    if (!members->netns_inode) {
        members->pid = READ(task, tgid);
        members->netns_inode = READ(task, nsproxy, net_ns, ns.inum);
    }
    return true;
}

// `members` must be in a map: the verifier does not follow values there, so every turn of the loop looks alike to it.
INLINE void read_members(struct cgroup_members *members, struct cgroup *cgroup)
{
    *members = (struct cgroup_members){};
    struct list_head *sets = ADDRESS_OF(cgroup, cgroup, cset_links), *set_link = sets, *task_link = NULL;
    struct css_set *set = NULL;
#pragma clang loop unroll(disable)
    for (int step = 0; step < MAX_MEMBER_STEPS; step++) {
        if (set && task_link != ADDRESS_OF(set, css_set, tasks)) {
            if (!count_task(members, OWNER_OF(task_link, task_struct, cg_list), set))
                return;
            task_link = (void *)read_word(task_link);
            continue;
        }
        set_link = (void *)read_word(set_link);
        if (set_link == sets) {
            members->complete = members->unseen == 0;
            return;
        }
        set = (void *)read_word(ADDRESS_OF(OWNER_OF(set_link, cgrp_cset_link, cset_link), cgrp_cset_link, cset));
        if (!is_plain(set))
            return;
        members->unseen += READ(set, nr_tasks);
        task_link = (void *)read_word(ADDRESS_OF(set, css_set, tasks));
    }
}
