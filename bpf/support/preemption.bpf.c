// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Finds out whether a tracepoint's program can be preempted. A kernel that allows it pins the task to its CPU for each
// run. One that does not has no need to, though the task may be pinned for another reason.
#include "kernel/kernel.h"

u64 unpinned_runs = 0;

SEC("raw_tp/kmem_cache_alloc")
int sample(void *context)
{
    struct task_struct *task = current_task();
    if (!HAS(task_struct, migration_disabled) || !READ(task, migration_disabled))
        unpinned_runs = 1;
    return 0;
}
