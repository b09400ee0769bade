// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Everything that crosses a ring buffer or an iterator. The agent takes offsets and enum values from the objects' BTF,
// by name, so this is their only definition.
#pragma once

#include "base.h"

#define COMM_SIZE 16
#define PATH_MAX 4096
// Of a cgroup's path in the kernel's tracepoints.
#define PATH_SIZE 1024
#define NAME_SIZE 256
#define ARGS_SIZE 8192
#define UNIX_PATH_SIZE 108
// Marks a figure that the kernel does not offer.
#define ABSENT (~0ULL)

enum record_kind {
    RECORD_EXEC,
    RECORD_FORK,
    RECORD_EXIT,
    RECORD_COMM_CHANGE,
    RECORD_UID_CHANGE,
    RECORD_GID_CHANGE,
    RECORD_SESSION_CHANGE,
    RECORD_PTRACE,
    RECORD_COREDUMP,
    RECORD_NAMESPACE_CHANGE,
    RECORD_TCP_CONNECT,
    RECORD_TCP_CONNECT_FAILURE,
    RECORD_TCP_ACCEPT,
    RECORD_TCP_CLOSE,
    RECORD_TCP_RETRANSMIT,
    RECORD_UNIX_CONNECT,
    RECORD_BPF_LOAD,
    RECORD_BPF_UNLOAD,
    // From here on, records are never rate limited and may use the last eighth of the ring.
    RECORD_OOM_KILL,
    RECORD_CGROUP_CREATE,
    RECORD_CGROUP_ATTACH,
    RECORD_CGROUP_REMOVE,
    // From here on, records inform the agent and are not events.
    RECORD_CGROUP_RENAME,
    RECORD_TWIN_REMOVE,
};
#define FIRST_PRIORITY_RECORD RECORD_OOM_KILL
#define EVENT_KINDS RECORD_CGROUP_RENAME

// Slots of the `drops` map. A LOST slot counts events; a FULL slot counts updates for which a map had no room.
enum drop {
    LOST_RING_FULL,
    LOST_RATE_LIMIT,
    LOST_MAP_FULL,
    LOST_OLDER_CALL,
    FULL_CGROUP_NOTICES,
    FULL_CGROUP_EVENTS,
    FULL_TCP_SOCKETS,
    FULL_BPF_PROGRAMS,
    FULL_SCHED_WAITS,
    FULL_SCHED_RIVALS,
    FULL_SCHED_TASKS,
    FULL_BLOCK_REQUESTS,
    FULL_SYSCALLS,
    DROP_SLOTS,
};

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

// Wherever it appears, an executable is the names on its path, leaf first, each ended by a NUL.
//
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

// The ways into the scope other than exec: fork, a move between cgroups, and being there when the agent starts.
struct arrival_record {
    struct record_header header;
    u32 creator_tid;
    u16 thread_only;
    u16 executable_size;
    char executable[PATH_MAX];
};

struct exit_record {
    struct record_header header;
    u32 wait_status;
};

// The header has the new name.
struct comm_record {
    struct record_header header;
    char old_comm[COMM_SIZE];
};

struct id_record {
    struct record_header header;
    u32 old_real;
    u32 new_real;
    u32 old_effective;
    u32 new_effective;
};

struct ptrace_record {
    struct record_header header;
    u64 target_cgroup_id;
    u32 target_pid;
    u32 target_tid;
    char target_comm[COMM_SIZE];
};

struct coredump_record {
    struct record_header header;
    u32 signal;
};

enum namespace_reason {
    REASON_CLONE,
    REASON_UNSHARE,
    REASON_SETNS,
    REASON_EXEC,
};

struct namespace_record {
    struct record_header header;
    enum namespace_reason reason;
    struct namespace_set before;
    struct namespace_set after;
};

// IPv4 addresses are mapped into IPv6.
struct tcp_endpoints {
    u8 local_address[16];
    u8 remote_address[16];
    u16 local_port;
    u16 remote_port;
    u32 netns_inode;
};

struct tcp_record {
    struct record_header header;
    struct tcp_endpoints endpoints;
    u32 error;
    u32 state;
    u64 elapsed_ns;
    u64 bytes_sent;
    u64 bytes_received;
};

struct unix_record {
    struct record_header header;
    u32 peer_pid;
    u16 type;
    u8 path_size;
    u8 bound_path_size;
    char path[UNIX_PATH_SIZE];
    char bound_path[UNIX_PATH_SIZE];
};

struct oom_record {
    struct record_header header;
    u64 rss_pages;
    u64 anonymous_pages;
    u64 limit_pages;
    u64 usage_pages;
    // 0 when the machine ran out.
    u64 limit_cgroup_id;
};

struct bpf_program_record {
    struct record_header header;
    u32 id;
    u32 type;
    char name[16];
};
