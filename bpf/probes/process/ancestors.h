// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Adds a task's ancestors to a draft. The agent may have heard nothing of one: it can be outside the scope, or its
// exec was lost. So each is introduced with its path, about once a second.
#pragma once

#include "records.h"
#include "shared/executable.h"

#define INTRODUCED_SLOTS 256

// By PID: a sum of what tells a program from any other, and the second in which it was last named.
struct introduced {
    u64 stamps[INTRODUCED_SLOTS];
};
MAP(introduced, ARRAY, u32, struct introduced, 1);

INLINE bool needs_introduction(struct ancestor *ancestor, u64 time_ns)
{
    struct introduced *known = first_slot(&introduced);
    if (!known)
        return false;
    u64 *stamp = &known->stamps[ancestor->pid % INTRODUCED_SLOTS];
    u64 now = ancestor->start_ns + (ancestor->exec_id << 40) + (time_ns >> 30);
    if (*stamp == now)
        return false;
    *stamp = now;
    return true;
}

// Adds the parent of this task, and returns it. Paths may take the draft up to `limit`.
__noinline u64 ancestor_step(u32 slot, u64 child, u32 limit)
{
    struct draft *draft = draft_in(slot);
    struct ancestor *ancestor = draft ? (void *)draft_end(draft, sizeof(*ancestor)) : NULL;
    struct task_struct *task = untyped(READ((struct task_struct *)child, real_parent));
    u32 pid = READ(task, tgid);
    if (!ancestor || !pid)
        return 0;
    ancestor->start_ns = READ(task, group_leader, start_boottime);
    ancestor->exec_id = READ(task, self_exec_id);
    ancestor->pid = pid;
    ancestor->marks = ancestor->executable_size = 0;
    draft->size += sizeof(*ancestor);
    if (needs_introduction(ancestor, ((struct record_header *)draft->record)->time_ns)) {
        ancestor->executable_size = append_executable_within(draft, task, limit);
        ancestor->marks = marks_of((u64)task);
    }
    return (u64)task;
}

INLINE void append_ancestors(struct draft *draft, struct task_struct *task)
{
    struct exec_record *record = (void *)draft->record;
    u32 limit = draft->size + PATH_MAX, count = 0;
    u64 last = (u64)task;
#pragma clang loop unroll(disable)
    for (; count < MOST_ANCESTORS; count++) {
        last = ancestor_step(draft->slot, last, limit);
        if (!last)
            break;
    }
    record->ancestor_count = count;
    record->ancestors_truncated = last && READ((struct task_struct *)last, real_parent, tgid);
}
