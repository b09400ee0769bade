// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Keeps a value from a call's entry until its return, which takes it with recall and forget.
//
// A call that was asleep when the agent started has passed its entry, and has no return hook either. So a call that can
// sleep for long is also hooked at a step that it takes after waking, where it is known by having nothing to recall.
#pragma once

#include "counters.h"
#include "scope.h"

INLINE void remember(void *map, const void *value)
{
    u64 task = bpf_get_current_task();
    if (bpf_map_update_elem(map, &task, value, BPF_ANY))
        count_drop(LOST_MAP_FULL);
}

INLINE void *recall(void *map)
{
    u64 task = bpf_get_current_task();
    return bpf_map_lookup_elem(map, &task);
}

INLINE void forget(void *map)
{
    u64 task = bpf_get_current_task();
    bpf_map_delete_elem(map, &task);
}

// For a call whose event cannot be made without what its entry would have kept.
INLINE int missed_older_call(void)
{
    if (observed_task(current_task()))
        count_drop(LOST_OLDER_CALL);
    return 0;
}
