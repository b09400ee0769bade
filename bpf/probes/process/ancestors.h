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

INLINE bool needs_introduction(struct introduced *known, struct ancestor *ancestor, u64 time_ns)
{
    u64 *stamp = &known->stamps[ancestor->pid % INTRODUCED_SLOTS];
    u64 now = ancestor->start_ns + (ancestor->exec_id << 40) + (time_ns >> 30);
    if (*stamp == now)
        return false;
    *stamp = now;
    return true;
}

// Those of the current task.
__noinline int append_ancestors(u32 slot)
{
    struct draft *draft = draft_in(slot);
    struct introduced *known = first_slot(&introduced);
    if (!draft || !known)
        return 0;
    struct exec_record *record = (void *)draft->record;
    struct task_struct *view = current_view(), *task = AT(view, real_parent);
    u32 limit = draft->size + PATH_MAX;
    u64 count = 0;
#pragma clang loop unroll(disable)
    while (count < MOST_ANCESTORS) {
        // With these two, a round ends in its branch. Older verifiers refuse a loop that falls into its next round.
        asm volatile("" ::: "memory");
        u32 pid = AT(task, tgid);
        struct ancestor *ancestor = (void *)draft_end(draft, sizeof(*ancestor));
        if (!pid || !ancestor)
            break;
        ancestor->start_ns = AT(task, group_leader, start_boottime);
        ancestor->exec_id = AT(task, self_exec_id);
        ancestor->pid = pid;
        ancestor->marks = ancestor->executable_size = 0;
        draft->size += sizeof(*ancestor);
        if (needs_introduction(known, ancestor, record->header.time_ns)) {
            ancestor->executable_size = append_executable_within(draft, task, limit);
            ancestor->marks = marks_of((u64)untyped(task));
        }
        task = AT(task, real_parent);
        count++;
        OPAQUE(count);
    }
    record->ancestor_count = count;
    record->ancestors_truncated = count == MOST_ANCESTORS && AT(task, tgid);
    return 0;
}
