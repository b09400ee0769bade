// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Records of varying size, which are put together in a draft and then copied to the ring.
//
// A function here that is not static is verified once, not at each call. That keeps long loops cheap to load, but on
// older kernels it can take only numbers.
#pragma once

#include "kernel/kernel.h"
#include "task_records.h"

// Enough for the largest record: the paths, arguments and ancestors of an exec.
#define DRAFT_SIZE (7 * PATH_MAX + 1024)
#define MOST_DRAFTS_TRIED 16
#define NO_DRAFT (-1)
#define PIECE_SIZE 64

// On the way from a file to its process's root. The kernel's pointers are kept as numbers.
struct path_walk {
    u64 dentry, mount, mount_root, root_dentry, root_mount;
    // The most that the draft's size may become.
    u64 limit;
};

// Along a process's threads.
struct thread_walk {
    u64 signal, link, sequence, cpu_ns, peak_pages;
};

struct draft {
    u64 users;
    u32 slot;
    // Of the record so far.
    u32 size;
    union {
        struct path_walk walk;
        struct thread_walk threads;
    };
    char record[DRAFT_SIZE];
};

// One for each CPU, and some for the runs that find theirs in use by a task that was preempted.
MAP(drafts, ARRAY, u32, struct draft, 1);
const volatile u32 draft_count = 1;

INLINE struct draft *draft_in(u32 slot)
{
    return bpf_map_lookup_elem(&drafts, &slot);
}

enum progress {
    GOES_ON,
    DONE,
    TOO_LONG,
};

// Squared, this is enough for the names and the mount crossings of any path up to PATH_MAX.
#define STEPS_AT_ONCE 64

// Defines a function that takes steps of a draft's walk for as long as it goes on.
#define REPEATEDLY(name, step)                                                                                         \
    __noinline int name(u32 slot)                                                                                      \
    {                                                                                                                  \
        int progress = GOES_ON;                                                                                        \
        _Pragma("clang loop unroll(disable)") for (int i = 0; i < STEPS_AT_ONCE && progress == GOES_ON; i++)           \
            progress = step(slot);                                                                                     \
        return progress;                                                                                               \
    }

INLINE void release_draft(struct draft *draft)
{
    ADD(draft->users, -1);
}

// Of two runs that reach for the same draft, at least one sees the other.
__noinline int claim_slot(void)
{
#pragma clang loop unroll(disable)
    for (u32 step = 0; step < MOST_DRAFTS_TRIED; step++) {
        u32 slot = (bpf_get_smp_processor_id() + step) % draft_count;
        struct draft *draft = draft_in(slot);
        if (!draft)
            break;
        ADD(draft->users, 1);
        if (*(volatile u64 *)&draft->users == 1)
            return draft->slot = slot;
        release_draft(draft);
    }
    return NO_DRAFT;
}

// A draft whose record has a fixed part of this size, or NULL.
INLINE struct draft *claim_draft(u32 size)
{
    struct draft *draft = draft_in(claim_slot());
    if (draft)
        draft->size = size;
    return draft;
}

// The end of the record, or NULL unless there is room for this much more.
INLINE char *draft_end(struct draft *draft, const u64 room)
{
    u64 size = draft->size;
    OPAQUE(size);
    return size <= DRAFT_SIZE - room ? draft->record + size : NULL;
}

// The size in a form that the verifier accepts.
INLINE u64 draft_size(struct draft *draft)
{
    u64 size = draft->size;
    OPAQUE(size);
    return size <= DRAFT_SIZE ? size : 0;
}

// Returns whether the string goes on.
__noinline int append_piece(u32 slot, u64 text)
{
    struct draft *draft = COPIES_BY_HELPER ? NULL : draft_in(slot);
    char *end = draft ? draft_end(draft, PIECE_SIZE + 1) : NULL;
    if (!end)
        return false;
    u64 length = read_text(end, PIECE_SIZE + 1, (void *)text) - 1;
    draft->size += length;
    return length == PIECE_SIZE;
}

// Adds a string of the kernel's, without its NUL.
INLINE void append_text(struct draft *draft, const void *text)
{
    if (COPIES_BY_HELPER) {
        char *end = draft_end(draft, PATH_MAX);
        long size = end ? bpf_probe_read_kernel_str(end, PATH_MAX, text) : 0;
        draft->size += size > 0 ? size - 1 : 0;
        return;
    }
    u64 address = (u64)untyped(text);
#pragma clang loop unroll(disable)
    for (int done = 0; done < PATH_MAX && append_piece(draft->slot, address + done); done += PIECE_SIZE)
        ;
}
