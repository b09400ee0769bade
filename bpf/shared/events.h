// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Sending events. Each is counted for its cgroup first, so the counters stay exact when the event is dropped.
#pragma once

#include "counters.h"
#include "describe.h"
#include "hooks.h"
#include "scope.h"

// The least average time between one cgroup's events; 0 for no limit.
const volatile u64 event_interval_ns = 0;
// Once the ring holds this much, only priority records enter.
const volatile u64 ring_soft_limit = ~0ULL;

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, 1 << 16);
} events SEC(".maps");

struct event_counts {
    u64 by_kind[EVENT_KINDS];
    u64 rate_limited;
    // When the events admitted so far would have ended, had they come at exactly the limit.
    u64 paid_until_ns;
};
MAP(cgroup_events, HASH, u64, struct event_counts, 1);
EXPORT(struct, record_header);

INLINE bool within_rate_limit(struct event_counts *counts, u64 now)
{
    u64 paid_until = (counts->paid_until_ns > now ? counts->paid_until_ns : now) + event_interval_ns;
    if (paid_until > now + NS_PER_SECOND)
        return false;
    counts->paid_until_ns = paid_until;
    return true;
}

// Counts the event. Returns its time if it may be sent, else 0.
static __noinline u64 admit(u32 kind, u64 cgroup)
{
    u64 now = bpf_ktime_get_boot_ns();
    struct event_counts *counts = entry_for(&cgroup_events, &cgroup, FULL_CGROUP_EVENTS);
    if (!counts) {
        cgroup = UNATTRIBUTED;
        counts = bpf_map_lookup_elem(&cgroup_events, &cgroup);
    }
    if (counts && kind < EVENT_KINDS)
        ADD(counts->by_kind[kind], 1);
    if (kind >= FIRST_PRIORITY_RECORD)
        return now;
    if (counts && event_interval_ns && !within_rate_limit(counts, now)) {
        ADD(counts->rate_limited, 1);
        count_drop(LOST_RATE_LIMIT);
        return 0;
    }
    if (bpf_ringbuf_query(&events, BPF_RB_AVAIL_DATA) > ring_soft_limit) {
        count_drop(LOST_RING_FULL);
        return 0;
    }
    return now;
}

INLINE void fill_header(struct record_header *header, enum record_kind kind, u64 time, u64 cgroup)
{
    header->kind = kind;
    header->time_ns = time;
    header->cgroup_id = cgroup;
}

// Reserves a record of fixed size, or returns NULL. The caller fills in the rest and calls finish_event.
INLINE void *reserve_event(enum record_kind kind, u64 cgroup, const u64 size)
{
    u64 time = admit(kind, cgroup);
    if (!time)
        return NULL;
    struct record_header *header = bpf_ringbuf_reserve(&events, size, 0);
    if (header)
        fill_header(header, kind, time, cgroup);
    else
        count_drop(LOST_RING_FULL);
    return header;
}

// The same for an event about a task, which also fills in the process. NULL outside the scope.
INLINE void *reserve_task_event(enum record_kind kind, struct task_struct *task, const u64 size)
{
    u64 cgroup = observed_task(task);
    struct record_header *header = cgroup ? reserve_event(kind, cgroup, size) : NULL;
    if (header)
        describe_process(&header->process, task);
    return header;
}

INLINE void finish_event(void *record)
{
    bpf_ringbuf_submit(record, 0);
}

INLINE void send_event(void *record, u64 size)
{
    if (bpf_ringbuf_output(&events, record, size, 0))
        count_drop(LOST_RING_FULL);
}
