// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the process probe sends.
#pragma once

#include "file_identity.h"
#include "shared/task_records.h"

#define ARGS_SIZE 8192
#define MOST_ANCESTORS 16

struct ancestor {
    u64 start_ns;
    u64 exec_id;
    u32 pid;
    u16 marks;
    u16 executable_size;
    char executable[];
};
EXPORT(struct, ancestor);

// The file that ran, and two processes that probably see the same files and live for longer.
struct exec_file {
    struct file_identity identity;
    u32 eldest_pid;
    u32 init_pid;
};
EXPORT(struct, exec_file);

// `text` holds the executable, the filename, the arguments, the working directory, perhaps an exec_file, and the
// ancestors, back to back.
struct exec_record {
    struct record_header header;
    struct namespace_set namespaces;
    u64 capabilities;
    u16 executable_size;
    u16 filename_size;
    u16 args_size;
    u16 args_truncated;
    u16 cwd_size;
    u16 marks;
    u8 is_script;
    u8 file_size;
    u8 ancestor_count;
    u8 ancestors_truncated;
    char text[4 * PATH_MAX + ARGS_SIZE + sizeof(struct exec_file) + MOST_ANCESTORS * sizeof(struct ancestor)];
};
EXPORT(struct, exec_record);

enum signal_source {
    SOURCE_PROCESS,
    SOURCE_KERNEL,
    SOURCE_OOM_KILLER,
    SOURCE_INIT_EXIT,
};

struct sender {
    struct process_ref process;
    u64 cgroup_id;
    enum signal_source source;
    u32 padding;
};

enum signal_effect {
    EFFECT_ENDS,
    EFFECT_STOPS,
    EFFECT_HANDLED,
    EFFECT_BLOCKED,
    EFFECT_IGNORED,
};

// The header has the target. `text` holds the sender's executable and, outside the scope, its cgroup's path in the same
// form.
struct signal_record {
    struct record_header header;
    struct sender sender;
    enum signal_effect effect;
    u16 signal;
    u16 marks;
    u16 executable_size;
    u16 cgroup_path_size;
    char text[2 * PATH_MAX];
};
EXPORT(struct, signal_record);

// With no killer, it ends before that field.
struct exit_record {
    struct record_header header;
    u32 wait_status;
    u64 cpu_ns;
    u64 peak_pages;
    struct sender killer;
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
