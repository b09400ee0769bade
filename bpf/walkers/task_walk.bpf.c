// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Lists the processes in the scope with their executables.
#include "shared/describe.h"
#include "shared/executable.h"
#include "shared/scope.h"

EXPORT(struct, arrival_record);

// A leader that has ended before its threads has no executable, so then each of them speaks for the process.
INLINE bool speaks_for_process(struct task_struct *task)
{
    return READ(task, mm) && (READ(task, pid) == READ(task, tgid) || !READ(task, group_leader, mm));
}

SEC("iter/task")
int walk_tasks(struct bpf_iter__task *step)
{
    struct task_struct *task = step->task;
    if (!task)
        return 0;
    task = untyped(task);
    struct draft *draft = speaks_for_process(task) && observed_task(task) ? claim_draft(ARRIVAL_START) : NULL;
    if (!draft)
        return 0;
    describe_process(&complete_arrival(draft, task)->header.process, task);
    bpf_seq_write(step->meta->seq, draft->record, draft_size(draft));
    release_draft(draft);
    return 0;
}
