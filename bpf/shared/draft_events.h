// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Sending events that name an executable, and so vary in size.
#pragma once

#include "events.h"
#include "executable.h"

// Starts a record whose fixed part has this size, or returns NULL. The caller ends with send_draft.
INLINE struct draft *draft_event(enum record_kind kind, u64 cgroup, struct task_struct *view, u32 size)
{
    u64 time = admit(kind, cgroup);
    if (!time)
        return NULL;
    struct draft *draft = claim_draft(size);
    if (!draft) {
        count_drop(LOST_MAP_FULL);
        return NULL;
    }
    struct record_header *header = (void *)draft->record;
    fill_header(header, kind, time, cgroup);
    describe_view(&header->process, view);
    return draft;
}

// The same in the task's own cgroup. NULL outside the scope.
INLINE struct draft *draft_task_event(enum record_kind kind, struct task_struct *task, u32 size)
{
    u64 cgroup = observed_task(task);
    return cgroup ? draft_event(kind, cgroup, VIEW(task), size) : NULL;
}

INLINE void send_draft(struct draft *draft)
{
    send_event(draft->record, draft_size(draft));
    release_draft(draft);
}
