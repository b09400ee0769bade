// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the process probe sends.
#pragma once

#include "shared/task_records.h"

#define ARGS_SIZE 8192

// `text` holds the executable, the filename and the arguments, back to back.
struct exec_record {
    struct record_header header;
    struct namespace_set namespaces;
    u16 executable_size;
    u16 filename_size;
    u16 args_size;
    u16 args_truncated;
    char text[2 * PATH_MAX + ARGS_SIZE];
};
EXPORT(struct, exec_record);

struct exit_record {
    struct record_header header;
    u32 wait_status;
};
EXPORT(struct, exit_record);

// The header has the new name.
struct comm_record {
    struct record_header header;
    char old_comm[COMM_SIZE];
};
EXPORT(struct, comm_record);

struct id_record {
    struct record_header header;
    u32 old_real;
    u32 new_real;
    u32 old_effective;
    u32 new_effective;
};
EXPORT(struct, id_record);

struct ptrace_record {
    struct record_header header;
    u64 target_cgroup_id;
    u32 target_pid;
    u32 target_tid;
    char target_comm[COMM_SIZE];
};
EXPORT(struct, ptrace_record);

struct coredump_record {
    struct record_header header;
    u32 signal;
};
EXPORT(struct, coredump_record);
