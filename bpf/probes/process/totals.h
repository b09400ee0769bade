// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What a process has used by the time that its last thread ends.
#pragma once

#include "records.h"
#include "shared/drafts.h"
#include "shared/resident.h"

INLINE u64 peak_pages_of(struct mm_struct *mm)
{
    s64 pages = reported_pages(mm, RSS_FILE) + reported_pages(mm, RSS_ANONYMOUS) + reported_pages(mm, RSS_SHARED);
    s64 peak = READ(mm, hiwater_rss);
    return pages > peak ? pages : peak;
}

// The kernel adds a thread's time to its process's when it takes the thread off the list. It does so under a sequence
// lock, so a walk starts over when that has moved.
__noinline int thread_step(u32 slot)
{
    struct draft *draft = draft_in(slot);
    if (!draft)
        return TOO_LONG;
    struct thread_walk *walk = &draft->threads;
    struct signal_struct *signal = (void *)walk->signal;
    u64 head = walk->signal + OFFSET_OF(signal_struct, thread_head);
    u32 sequence = read_word((void *)signal + OFFSET_OF(signal_struct, stats_lock));
    if (sequence != walk->sequence || sequence & 1) {
        walk->sequence = sequence;
        walk->cpu_ns = READ(signal, sum_sched_runtime);
        walk->link = read_word((void *)head);
        return GOES_ON;
    }
    if (walk->link == head)
        return DONE;
    struct task_struct *thread = (void *)walk->link - OFFSET_OF(task_struct, thread_node);
    walk->cpu_ns += READ(thread, se.sum_exec_runtime);
    // The thread that is to note the peak may not have done so yet. Until then it has the memory.
    struct mm_struct *mm = READ(thread, mm);
    if (mm)
        walk->peak_pages = peak_pages_of(mm);
    walk->link = read_word((void *)walk->link);
    return GOES_ON;
}
REPEATEDLY(thread_steps, thread_step)
REPEATEDLY(walk_threads, thread_steps)

// The kernel adds time up at ticks and context switches. A task that has met neither has run ever since its first wait.
INLINE u64 first_run_ns(struct record_header *header, struct task_struct *task)
{
    if (!HAS(task_struct, sched_info.run_delay))
        return ABSENT;
    s64 ran = header->time_ns - header->process.start_ns - AT(task, sched_info.run_delay);
    return ran > 0 ? ran : ABSENT;
}

// Takes views.
INLINE void read_totals(struct exit_record *record, struct task_struct *task, struct signal_struct *signal)
{
    record->cpu_ns = ABSENT;
    record->peak_pages = 0;
    struct draft *draft = NULL;
    if (AT(signal, nr_threads) == 1)
        record->cpu_ns = AT(signal, sum_sched_runtime) + AT(task, se.sum_exec_runtime);
    else
        draft = claim_draft(0);
    if (draft) {
        draft->threads = (struct thread_walk){.signal = (u64)untyped(signal), .sequence = ABSENT};
        if (walk_threads(draft->slot) == DONE)
            record->cpu_ns = draft->threads.cpu_ns;
        record->peak_pages = draft->threads.peak_pages;
        release_draft(draft);
    }
    if (!record->cpu_ns)
        record->cpu_ns = first_run_ns(&record->header, task);
    u64 noted = AT(signal, maxrss);
    if (noted > record->peak_pages)
        record->peak_pages = noted;
}
