// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The records about cgroups: of their life, and of the iterator.
#pragma once

#include "header.h"

// What BPF can read of a cgroup's controllers on every kernel. Any field may be ABSENT.
struct cgroup_usage {
    // The kernel numbers each controller's state as it makes it, so a new number means that the counts began again.
    u64 cpu_serial;
    u64 memory_serial;
    u64 cpu_ns;
    // Sampled at ticks. Only their ratio is meaningful; the floors are what the kernel last reported.
    u64 sampled_user_ns;
    u64 sampled_system_ns;
    u64 user_floor_ns;
    u64 system_floor_ns;
    u64 periods;
    u64 throttled_periods;
    u64 throttled_ns;
    u64 bursts;
    u64 burst_ns;
    // Time under any quota, its own or an ancestor's. Only in a removal, and only where quotas are stacked.
    u64 held_ns;
    // 0 without a quota.
    u64 quota_ns;
    u64 period_ns;
    u64 shares;
    u64 memory_pages;
    u64 peak_pages;
    u64 limit_pages;
    u64 reserved_pages;
    u64 low_pages;
    u64 swap_pages;
    u64 swap_limit_pages;
    u64 kernel_pages;
    u64 memory_failures;
    u64 high_events;
    u64 max_events;
    u64 threads;
    // 0 without a limit.
    u64 thread_limit;
};

// `path` starts at the hierarchy's true root; its last `depth` names are those below the scope (for a twin: below the
// mounted root).
struct cgroup_record {
    struct record_header header;
    u32 depth;
    // Of a twin: the controllers of its hierarchy, as bits numbered like the kernel's.
    u32 controllers;
    // Of a removed cgroup: the CPU time of its own tasks alone.
    u64 own_cpu_ns;
    struct cgroup_usage usage;
    char path[PATH_SIZE];
};

// The processes in this very cgroup. It means nothing unless it is `complete`.
struct cgroup_members {
    u32 complete;
    u32 processes;
    // Of one of them; 0 when there is none. The pid is the host's.
    u32 pid;
    u32 netns_inode;
    // Tasks that the kernel counts and the walk has not met.
    u64 unseen;
};

// All or none are ABSENT.
struct cgroup_pressure {
    u64 cpu_some_ns;
    u64 cpu_full_ns;
    u64 memory_some_ns;
    u64 memory_full_ns;
    u64 io_some_ns;
    u64 io_full_ns;
};

// One step of the cgroup iterator. The name ends where the record does.
struct cgroup_row {
    u64 id;
    u64 parent_id;
    struct cgroup_usage usage;
    struct cgroup_pressure pressure;
    struct cgroup_members members;
    // Whether its I/O controller has met any disk; ABSENT without that controller.
    u64 has_disks;
    // See memory_stat.h.
    u64 memory_stat_hash;
    char name[NAME_SIZE];
};
