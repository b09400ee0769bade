// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Waits for a CPU, and who caused them. This runs on every context switch, so it loads kernel fields directly.
#include "shared/counters.h"
#include "shared/duty.h"
#include "shared/scope.h"

#define TASK_RUNNING 0
#define TASK_DEAD 0x80
#define WAIT_BOUNDS 8
// A shorter wait blames nobody, which spares most switches a map lookup.
#define LEAST_BLAMED_NS 20000
// Stands for every cgroup outside the scope.
#define OUTSIDER 0

const volatile u64 wait_bounds_ns[WAIT_BOUNDS] = {};

struct waits {
    u64 buckets[WAIT_BOUNDS + 1];
    u64 total_ns;
    u64 own_preemptions;
    u64 quota_preemptions;
    // When it first ran again after its quota stopped it; STILL_THROTTLED until then.
    u64 resumed_ns;
};
#define STILL_THROTTLED (~0ULL)
MAP(sched_waits, HASH, u64, struct waits, 1);

struct rivals {
    u64 victim_id;
    u64 culprit_id;
};
struct rivalry {
    u64 preemptions;
    u64 wait_ns;
};
// The agent empties this every few seconds.
MAP(sched_rivals, HASH, struct rivals, struct rivalry, 1);

struct task_state {
    // With sched_info: its total wait when it last got a CPU. Without: when it became runnable, or 0.
    u64 mark_ns;
    // In `sched_slots`, whose state this is; 0 when the slot is free.
    u32 tid;
    bool throttled;
    // In `sched_slots`: some thread has found the slot taken.
    bool contested;
};

// A thread's state is in the slot of its ID, which is far cheaper to reach than a hash, unless another thread has it.
#define TASK_SLOTS 32768
MAP(sched_slots, ARRAY, u32, struct task_state, TASK_SLOTS);
// For those others. An evicted one loses at most part of one wait.
MAP(sched_tasks, LRU_HASH, u32, struct task_state, 16384);

struct cpu_state {
    u64 switched_ns;
    // Remembers the last cgroup found to be outside the scope.
    u64 outsider_id;
};
MAP(sched_cpus, PERCPU_ARRAY, u32, struct cpu_state, 1);

INLINE struct cgroup *direct_cgroup(struct task_struct *task)
{
    int controller = tracked_controller;
    if (controller < 0 || controller >= MAX_CONTROLLERS)
        return task->cgroups->dfl_cgrp;
    struct cgroup_subsys_state **states = task->cgroups->subsys;
    OPAQUE(states);
    return states[controller]->cgroup;
}

// NULL outside the scope. Having an entry proves that a cgroup is inside.
INLINE struct waits *waits_of(struct cgroup *cgroup, u64 id, struct cpu_state *cpu)
{
    if (id == cpu->outsider_id)
        return NULL;
    struct waits *waits = bpf_map_lookup_elem(&sched_waits, &id);
    if (waits)
        return waits;
    if (in_scope(cgroup))
        return entry_for(&sched_waits, &id, FULL_SCHED_WAITS);
    cpu->outsider_id = id;
    return NULL;
}

INLINE struct task_state *slot_of(u32 tid)
{
    u32 index = tid % TASK_SLOTS;
    return bpf_map_lookup_elem(&sched_slots, &index);
}

INLINE struct task_state *state_of(struct task_struct *task)
{
    u32 tid = task->pid;
    struct task_state *slot = slot_of(tid);
    if (!slot || slot->tid == tid)
        return slot;
    if (slot->tid) {
        slot->contested = true;
        return entry_for(&sched_tasks, &tid, FULL_SCHED_TASKS);
    }
    struct task_state *moved = slot->contested ? bpf_map_lookup_elem(&sched_tasks, &tid) : NULL;
    slot->tid = tid;
    slot->mark_ns = moved ? moved->mark_ns : 0;
    slot->throttled = moved && moved->throttled;
    if (moved)
        bpf_map_delete_elem(&sched_tasks, &tid);
    return slot;
}

INLINE void forget_task(u32 tid)
{
    struct task_state *slot = slot_of(tid);
    if (slot && slot->tid == tid)
        slot->tid = 0;
    else if (slot && slot->contested)
        bpf_map_delete_elem(&sched_tasks, &tid);
}

INLINE struct rivalry *rivalry_of(u64 victim_id, u64 culprit_id)
{
    struct rivals key = {victim_id, culprit_id};
    return entry_for(&sched_rivals, &key, FULL_SCHED_RIVALS);
}

INLINE bool is_throttled(struct task_struct *task)
{
    return HAS(cfs_rq, throttle_count) && task->se.cfs_rq->throttle_count > 0;
}

INLINE u64 min(u64 a, u64 b)
{
    return a < b ? a : b;
}

// The wait that ends now, by the scheduler's own books, which follow a task from queue to queue.
INLINE u64 wait_by_sched_info(struct task_struct *task, struct task_state *state, u64 now, bool first_sight)
{
    u64 queued = task->sched_info.last_queued;
    if (!queued)
        return ABSENT;
    u64 last_stretch = now > queued ? now - queued : 0;
    u64 total = task->sched_info.run_delay + last_stretch;
    u64 before = task->sched_info.pcount ? state->mark_ns : 0;
    state->mark_ns = total;
    return (first_sight && task->sched_info.pcount) || before > total ? last_stretch : total - before;
}

INLINE u64 wait_by_wakeup(struct task_state *state, u64 now)
{
    u64 since = state->mark_ns;
    state->mark_ns = 0;
    return since && since <= now ? now - since : ABSENT;
}

INLINE int switch_tasks(bool preempted, struct task_struct *prev, struct task_struct *next, const bool by_sched_info)
{
    struct cpu_state *cpu = first_slot(&sched_cpus);
    if (!cpu)
        return 0;
    u64 now = by_sched_info ? next->se.cfs_rq->rq->clock : bpf_ktime_get_ns();
    u64 prev_ran_ns = now - cpu->switched_ns;
    cpu->switched_ns = now;

    struct cgroup *prev_cgroup = direct_cgroup(prev), *next_cgroup = direct_cgroup(next);
    u64 prev_id = prev_cgroup->kn->id, next_id = next_cgroup->kn->id;
    struct waits *next_waits = next->pid ? waits_of(next_cgroup, next_id, cpu) : NULL;
    struct waits *prev_waits = NULL;
    if (run_state(prev) & TASK_DEAD)
        forget_task(prev->pid);
    else if (prev->pid && (preempted || run_state(prev) == TASK_RUNNING))
        prev_waits = next_waits && prev_id == next_id ? next_waits : waits_of(prev_cgroup, prev_id, cpu);

    if (prev_waits) {
        bool throttled = is_throttled(prev);
        struct task_state *state = throttled || !by_sched_info ? state_of(prev) : NULL;
        if (state) {
            state->throttled = throttled;
            if (!by_sched_info)
                state->mark_ns = now;
        }
        if (throttled) {
            prev_waits->resumed_ns = STILL_THROTTLED;
            ADD(prev_waits->quota_preemptions, 1);
        } else if (next_id == prev_id && next->pid) {
            ADD(prev_waits->own_preemptions, 1);
        } else {
            struct rivalry *rivalry = rivalry_of(prev_id, next_waits ? next_id : OUTSIDER);
            if (rivalry)
                ADD(rivalry->preemptions, 1);
        }
    }

    struct task_state *state = next_waits ? state_of(next) : NULL;
    if (!state)
        return 0;
    // A new entry is all zeros.
    u64 wait = by_sched_info ? wait_by_sched_info(next, state, now, !state->mark_ns) : wait_by_wakeup(state, now);
    if (wait == ABSENT)
        return 0;
    ADD(next_waits->buckets[bucket_for(wait, wait_bounds_ns, WAIT_BOUNDS)], 1);
    ADD(next_waits->total_ns, wait);

    // The task that just left is blamed for as much of the wait as it ran, but not for time under the waiter's quota.
    if (next_waits->resumed_ns == STILL_THROTTLED || state->throttled) {
        next_waits->resumed_ns = now;
        state->throttled = false;
    }
    u64 blamed = min(min(wait, prev_ran_ns), now > next_waits->resumed_ns ? now - next_waits->resumed_ns : 0);
    if (blamed < LEAST_BLAMED_NS || !prev->pid || prev_id == next_id || !waits_of(prev_cgroup, prev_id, cpu))
        return 0;
    struct rivalry *rivalry = rivalry_of(next_id, prev_id);
    if (rivalry)
        ADD(rivalry->wait_ns, blamed);
    return 0;
}

SINGLE("tp_btf/sched_switch", on_switch, bool preempted, struct task_struct *prev, struct task_struct *next)
{
    return switch_tasks(preempted, prev, next, true);
}

SINGLE("tp_btf/sched_switch", on_timed_switch, bool preempted, struct task_struct *prev, struct task_struct *next)
{
    return switch_tasks(preempted, prev, next, false);
}

INLINE int became_runnable(struct task_struct *task)
{
    struct cpu_state *cpu = first_slot(&sched_cpus);
    struct cgroup *cgroup = direct_cgroup(task);
    if (!cpu || task == current_task() || !waits_of(cgroup, cgroup->kn->id, cpu))
        return 0;
    struct task_state *state = state_of(task);
    if (state)
        state->mark_ns = bpf_ktime_get_ns();
    return 0;
}

SINGLE("tp_btf/sched_wakeup", on_wakeup, struct task_struct *task)
{
    return became_runnable(task);
}

SINGLE("tp_btf/sched_wakeup_new", on_first_wakeup, struct task_struct *task)
{
    return became_runnable(task);
}
