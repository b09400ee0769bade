// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What several objects say about a task.
#pragma once

#include "header.h"

enum namespace_type {
    NS_CGROUP,
    NS_IPC,
    NS_MNT,
    NS_NET,
    NS_PID,
    NS_PID_FOR_CHILDREN,
    NS_TIME,
    NS_TIME_FOR_CHILDREN,
    NS_USER,
    NS_UTS,
    NS_TYPES,
};

struct namespace_set {
    u32 inodes[NS_TYPES];
};

// Pins keep these numbers, and src/workloads/processes/marks.ts has the same order.
enum process_mark {
    MARK_ENTERED,
    MARK_TERMINAL,
    MARK_WRITABLE_LAYER,
    MARK_IN_MEMORY,
    MARK_DELETED,
    PROCESS_MARKS,
};
EXPORT(enum, process_mark);

// The ways into the scope other than exec: fork, a move between cgroups, and being there when the agent starts.
// Wherever it appears, an executable is the names on its path, leaf first, each ended by a NUL.
struct arrival_record {
    struct record_header header;
    u32 creator_tid;
    u16 thread_only;
    u16 executable_size;
    u16 marks;
    char executable[PATH_MAX];
};
