// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Whether a pinned program should do its work. Without pins all of this is dead code, and the maps are not made.
//
// Programs of two generations are attached side by side during an upgrade. They run one after the other, so a plain
// switch that fell between them would have a call handled twice or not at all. Instead the one that the kernel calls
// first decides, and leaves a baton for the other. Every release must keep these maps and rules, which src/pins/duty.ts
// shares.
#pragma once

#include "kernel/base.h"

struct duty {
    // The generation on duty in the low half. In the high half, the one that is taking over, or 0.
    u64 generations;
    // By the boot clock. The agent keeps moving it.
    u64 deadline_ns;
    // Set once a call has gone unhandled because of the deadline.
    u64 lapsed;
};
MAP(duty, ARRAY, u32, struct duty, 1);

// With a task, a count of its calls that the newer program is to handle. With none, both generations have this program.
struct baton {
    u64 task;
    u64 post;
};
MAP(batons, HASH, struct baton, u64, 1);

const volatile u32 generation = 0;

// A program's post is the same number in every generation. This bit of it says that the newest program is called first.
#define NEWEST_FIRST 1

INLINE bool newer_handles(u32 post, bool is_newer)
{
    struct baton baton = {0, post};
    if (!bpf_map_lookup_elem(&batons, &baton))
        return true;
    baton.task = bpf_get_current_task();
    u64 one = 1, *count = bpf_map_lookup_elem(&batons, &baton);
    bool is_first = is_newer == (post & NEWEST_FIRST);
    if (!count)
        return is_first && !bpf_map_update_elem(&batons, &baton, &one, BPF_NOEXIST);
    // There is more than one when an interrupt has reached the hook between the two programs.
    if (is_first || *count > 1)
        ADD(*count, is_first ? 1 : -1);
    else
        bpf_map_delete_elem(&batons, &baton);
    return true;
}

static __noinline bool is_on_duty(u32 post)
{
    struct duty *state = first_slot(&duty);
    if (!state)
        return false;
    u64 generations = *(volatile u64 *)&state->generations;
    u32 older = generations, newer = generations >> 32;
    if (generation != older && generation != newer)
        return false;
    if (newer && newer_handles(post, generation == newer) != (generation == newer))
        return false;
    if (bpf_ktime_get_boot_ns() <= state->deadline_ns)
        return true;
    if (!state->lapsed)
        state->lapsed = true;
    return false;
}

// Declares a program's post, which the agent sets if it pins the program.
#define POST(name) const volatile u32 name##_post = 0;
#define ON_DUTY(name) (!name##_post || is_on_duty(name##_post))

// Starts a tracepoint or fentry program that needs no copies, as SEC and BPF_PROG would.
#define SINGLE(section, name, ...)                                                                                     \
    POST(name)                                                                                                         \
    INLINE int name##_body(u64 *ctx);                                                                                  \
    SEC(section) int name(u64 *context)                                                                                \
    {                                                                                                                  \
        return ON_DUTY(name) ? name##_body(context) : 0;                                                               \
    }                                                                                                                  \
    INLINE int BPF_PROG(name##_body, ##__VA_ARGS__)

// The same for a hook that nearly every call only passes through: `test` is asked first, with the arguments in
// `context`. Generations may differ in it, so the program must come to no harm from being run twice for one call.
#define SIFTED(section, name, test, ...)                                                                               \
    POST(name)                                                                                                         \
    static __noinline int name##_body(u64 *ctx);                                                                       \
    SEC(section) int name(u64 *context)                                                                                \
    {                                                                                                                  \
        return test(context) && ON_DUTY(name) ? name##_body(context) : 0;                                              \
    }                                                                                                                  \
    static __noinline int BPF_PROG(name##_body, ##__VA_ARGS__)

// Starts a kprobe or kretprobe program, whose argument is `regs`.
#define KPROBE(section, name)                                                                                          \
    POST(name)                                                                                                         \
    INLINE int name##_body(void *regs);                                                                                \
    SEC(section) int name(void *regs)                                                                                  \
    {                                                                                                                  \
        return ON_DUTY(name) ? name##_body(regs) : 0;                                                                  \
    }                                                                                                                  \
    INLINE int name##_body(void *regs)
