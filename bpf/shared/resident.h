// SPDX-License-Identifier: GPL-2.0-only OR MIT
// A process's resident memory.
#pragma once

#include "kernel/kernel.h"

enum rss_kind {
    RSS_FILE = 0,
    RSS_ANONYMOUS = 1,
    RSS_SHARED = 3
};

// NULL where the kernel counts in plain numbers.
INLINE struct percpu_counter *rss_counter(struct mm_struct *mm, enum rss_kind kind)
{
    if (bpf_core_type_exists(struct mm_rss_stat))
        return NULL;
    return untyped(mm) + OFFSET_OF(mm_struct, rss_stat) + kind * bpf_core_type_size(struct percpu_counter);
}

// Without the pages that CPUs have yet to report, so it can be negative.
INLINE s64 reported_pages(struct mm_struct *mm, enum rss_kind kind)
{
    if (bpf_core_type_exists(struct mm_rss_stat))
        return read_word(untyped(mm) + OFFSET_OF(mm_struct___atomic, rss_stat) + kind * sizeof(u64));
    struct percpu_counter *counter = rss_counter(mm, kind);
    return READ(counter, count);
}
