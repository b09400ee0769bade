// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Hooks that the kernel cannot skip.
//
// The kernel skips a program that is already running on the same CPU, even if that run is another task's that was
// preempted, or one that an interrupt cut into. Where that can happen, the agent attaches several copies of the
// program. The kernel calls them by rising rank, and the first that it does not skip does the work.
//
// Start a program with HOOK, or with SINGLE or KPROBE of duty.h if it needs no copies. With a bare SEC it could be
// neither handed over nor made quiet. A call that can sleep also needs what calls.h describes.
#pragma once

#include "duty.h"

// However many copies there are, they start with rank 0 and end with this one.
#define LAST_RANK 7

// Each call of a hook that is under way has a note of the rank of the last copy that ran. A call is known by the
// address of its arguments, which are on the stack. The note is in that address's slot, which is far cheaper to reach
// than a hash, unless another call has the slot.
struct turn_slot {
    // From the top: the call, the rank, and how many calls have the slot or are reaching for it. It is only added to.
    u64 note;
    // Some call has found the slot taken.
    u64 contested;
};
#define RANK_SHIFT 12
#define CALL_SHIFT 15
#define TURN_SLOT_BITS 10
MAP(turn_slots, ARRAY, u32, struct turn_slot, 1 << TURN_SLOT_BITS);
// For those others. A call whose last copy is skipped leaves its note behind, hence the map's type.
MAP(turns, LRU_HASH, u64, u32, 1);

// The calls that a later copy has handled. Of the first copy's skips, those beyond this many are lost.
u64 stand_ins = 0;

// Of two calls that reach for the same slot, at least one sees the other.
INLINE bool take_slot(struct turn_slot *slot, u64 note)
{
    ADD(slot->note, 1);
    bool is_alone = *(volatile u64 *)&slot->note == 1;
    ADD(slot->note, is_alone ? note : -1);
    return is_alone;
}

// No call is handled twice, because ranks only rise within one.
static __noinline bool is_my_turn(void *context, u32 rank)
{
    const u64 golden_ratio = 0x9e3779b97f4a7c15;
    u64 call = (u64)untyped(context) / sizeof(u64), own = call << CALL_SHIFT | rank << RANK_SHIFT;
    u32 index = call * golden_ratio >> (64 - TURN_SLOT_BITS), *last;
    struct turn_slot *slot = bpf_map_lookup_elem(&turn_slots, &index);
    if (!slot)
        return false;
    u64 noted = *(volatile u64 *)&slot->note >> RANK_SHIFT << RANK_SHIFT;
    bool is_first = true;
    if ((noted ^ own) >> CALL_SHIFT == 0) {
        is_first = noted >= own;
        ADD(slot->note, (rank == LAST_RANK ? -1 : own) - noted);
    } else if (slot->contested && (last = bpf_map_lookup_elem(&turns, &(u64){call}))) {
        is_first = *last >= rank;
        if (rank == LAST_RANK)
            bpf_map_delete_elem(&turns, &(u64){call});
        else
            *last = rank;
    } else if (rank != LAST_RANK && !take_slot(slot, own)) {
        slot->contested = true;
        if (bpf_map_update_elem(&turns, &(u64){call}, &(u32){rank}, BPF_ANY)) {
            // The next copy will take this one for skipped.
            if (rank == 0)
                ADD(stand_ins, -1);
            return false;
        }
    }
    if (is_first && rank > 0)
        ADD(stand_ins, 1);
    return is_first;
}

#define COPY(section, name, rank)                                                                                      \
    SEC(section) int name##_copy##rank(u64 *context)                                                                   \
    {                                                                                                                  \
        return is_my_turn(context, rank) ? name##_body(context) : 0;                                                   \
    }

// The program `name`, for use alone, and its copies. They call `alone` and `name_body`.
#define COPIES(section, name, alone)                                                                                   \
    SEC(section) int name(u64 *context)                                                                                \
    {                                                                                                                  \
        return alone(context);                                                                                         \
    }                                                                                                                  \
    COPY(section, name, 0)                                                                                             \
    COPY(section, name, 1)                                                                                             \
    COPY(section, name, 2)                                                                                             \
    COPY(section, name, 3)                                                                                             \
    COPY(section, name, 4)                                                                                             \
    COPY(section, name, 5)                                                                                             \
    COPY(section, name, 6)                                                                                             \
    COPY(section, name, 7)

// Starts a tracepoint, fentry or fexit program, as SEC and BPF_PROG would.
#define HOOK(section, name, ...)                                                                                       \
    POST(name)                                                                                                         \
    static __noinline int name##_work(u64 *ctx);                                                                       \
    INLINE int name##_body(u64 *context)                                                                               \
    {                                                                                                                  \
        return ON_DUTY(name) ? name##_work(context) : 0;                                                               \
    }                                                                                                                  \
    COPIES(section, name, name##_body)                                                                                 \
    static __noinline int BPF_PROG(name##_work, ##__VA_ARGS__)

// The same for a hook that every fork, exec or exit passes. The object holds its code twice, so that the program for
// use alone makes no call: these run with cold caches, and on many CPUs a return is slowed by a mitigation.
#define HOT_HOOK(section, name, ...)                                                                                   \
    POST(name)                                                                                                         \
    INLINE int name##_work(u64 *ctx);                                                                                  \
    INLINE int name##_inline(u64 * context)                                                                            \
    {                                                                                                                  \
        return ON_DUTY(name) ? name##_work(context) : 0;                                                               \
    }                                                                                                                  \
    static __noinline int name##_body(u64 *context)                                                                    \
    {                                                                                                                  \
        return name##_inline(context);                                                                                 \
    }                                                                                                                  \
    COPIES(section, name, name##_inline)                                                                               \
    INLINE int BPF_PROG(name##_work, ##__VA_ARGS__)

const volatile bool never = false;

#define RESULT_AT_sys_enter(record) 0
#define RESULT_AT_sys_exit(record) (record)[2]

// Starts a program that is reached through syscall_gate.bpf.c. Several copies of the gate can be in it on one CPU, so
// it must not get the per-CPU stack that newer kernels give to any program without a tail call.
//
// Its twin, `name_alone`, is for the tracepoints of single syscalls. Their record has an exit's result, but not the
// caller's registers. It returns 1, since 0 would hide the call from every user of perf.
#define ROUTED(tracepoint, name, ...)                                                                                  \
    POST(name)                                                                                                         \
    INLINE int name##_body(u64 *ctx);                                                                                  \
    SEC("tp_btf/" #tracepoint) int name(u64 *context)                                                                  \
    {                                                                                                                  \
        if (never)                                                                                                     \
            bpf_tail_call(context, NULL, 0);                                                                           \
        return ON_DUTY(name) ? name##_body(context) : 0;                                                               \
    }                                                                                                                  \
    POST(name##_alone)                                                                                                 \
    SEC("tracepoint/" #tracepoint) int name##_alone(u64 *record)                                                       \
    {                                                                                                                  \
        if (ON_DUTY(name##_alone))                                                                                     \
            name##_body((u64[]){(u64)untyped((void *)bpf_task_pt_regs(bpf_get_current_task_btf())),                    \
                                RESULT_AT_##tracepoint(record)});                                                      \
        return 1;                                                                                                      \
    }                                                                                                                  \
    INLINE int BPF_PROG(name##_body, ##__VA_ARGS__)
