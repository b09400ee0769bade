// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Lists the processes in the scope with their executables.
#include "describe.h"
#include "scope.h"

MAP(task_draft, ARRAY, u32, struct arrival_record, 1);

SEC("iter/task")
int walk_tasks(struct bpf_iter__task *step)
{
    struct task_struct *task = step->task;
    struct arrival_record *record = first_slot(&task_draft);
    if (!task || !record)
        return 0;
    task = untyped(task);
    if (READ(task, pid) != READ(task, tgid) || !observed_task(task))
        return 0;
    describe_process(&record->header.process, task);
    bpf_seq_write(step->meta->seq, record, complete_arrival(record, task));
    return 0;
}
