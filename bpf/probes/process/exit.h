// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Exits.
#pragma once

#include "signals.h"
#include "totals.h"

// Whether sched_process_exit has a second argument, which is true for just one thread of a process.
const volatile bool exit_tells_last = false;

struct process_key {
    u64 start_ns;
    u64 pid;
};
MAP(reported_exits, LRU_HASH, struct process_key, u8, 4096);

// Threads that end together can each find that none is left alive. The first to say so in the map reports the exit.
INLINE bool first_to_report(struct task_struct *leader, struct signal_struct *signal)
{
    const long already_there = -17;
    struct process_key key = {AT(leader, start_boottime), AT(leader, tgid)};
    if (AT(signal, nr_threads) == 1)
        return !bpf_map_lookup_elem(&reported_exits, &key);
    return (int)bpf_map_update_elem(&reported_exits, &key, zeros, BPF_NOEXIST) != already_there;
}

HOT_HOOK("raw_tp/sched_process_exit", on_exit)
{
    // Every task and signal_struct from here on is a view.
    struct task_struct *task = current_view();
    struct signal_struct *signal = VIEW(AT(task, signal));
    if (exit_tells_last ? !(u8)ctx[1] : AT(signal, live.counter) != 0)
        return 0;
    struct task_struct *leader = AT(task, group_leader);
    u64 cgroup = observed_view(task);
    if (!cgroup || (!exit_tells_last && !first_to_report(leader, signal)))
        return 0;
    bool as_group = AT(signal, flags) & SIGNAL_GROUP_EXIT;
    u32 status = as_group ? AT(signal, group_exit_code) : AT(leader, exit_code);
    struct signal_key key = signal_key_of(leader, SIGNAL_OF(status));
    struct sender *killer = key.signal ? bpf_map_lookup_elem(&last_senders, &key) : NULL;
    struct exit_record *record;
    if (killer) {
        record = reserve_event(RECORD_EXIT, cgroup, sizeof(*record));
        if (record)
            record->killer = *killer;
        bpf_map_delete_elem(&last_senders, &key);
    } else {
        record = reserve_event(RECORD_EXIT, cgroup, __builtin_offsetof(struct exit_record, killer));
    }
    if (!record)
        return 0;
    describe_view(&record->header.process, leader);
    record->wait_status = status;
    read_totals(record, task, signal);
    finish_event(record);
    return 0;
}
