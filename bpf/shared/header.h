// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What all records have in common. The agent takes offsets and enum values from the objects' BTF, by name, so a
// record's struct is its only definition.
#pragma once

#include "kernel/base.h"
#include "kinds.h"

#define COMM_SIZE 16
#define PATH_MAX 4096
// Of a cgroup's path in the kernel's tracepoints.
#define PATH_SIZE 1024
#define NAME_SIZE 256
// Marks a figure that the kernel does not offer.
#define ABSENT (~0ULL)

// A pid of 0 means that there is no process to name.
struct process_ref {
    u64 start_ns;
    u64 parent_start_ns;
    u32 pid;
    u32 tid;
    u32 ppid;
    u32 namespace_pid;
    u32 uid;
    u32 gid;
    // Grows with each exec.
    u64 exec_id;
    char comm[COMM_SIZE];
};

// Starts every record in the event ring.
struct record_header {
    enum record_kind kind;
    u32 padding;
    u64 time_ns;
    u64 cgroup_id;
    struct process_ref process;
};
