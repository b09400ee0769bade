// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Sending events that name an executable, and so vary in size.
#pragma once

#include "events.h"
#include "executable.h"

// Starts a record whose fixed part has this size, or returns NULL. The caller ends with send_draft.
INLINE struct draft *draft_task_event(enum record_kind kind, struct task_struct *task, u32 size)
{
    u64 cgroup = observed_task(task);
    u64 time = cgroup ? admit(kind, cgroup) : 0;
    if (!time)
        return NULL;
    struct draft *draft = claim_draft(size);
    if (!draft) {
        count_drop(LOST_MAP_FULL);
        return NULL;
    }
    struct record_header *header = (void *)draft->record;
    fill_header(header, kind, time, cgroup);
    describe_process(&header->process, task);
    return draft;
}

INLINE void send_draft(struct draft *draft)
{
    send_event(draft->record, draft_size(draft));
    release_draft(draft);
}
