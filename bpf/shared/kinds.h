// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The lists that all probes share: the kinds of record, and the ways to lose something.
#pragma once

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
    RECORD_SIGNAL,
    RECORD_NAMESPACE_CHANGE,
    RECORD_TCP_CONNECT,
    RECORD_TCP_CONNECT_FAILURE,
    RECORD_TCP_ACCEPT,
    RECORD_TCP_CLOSE,
    RECORD_TCP_RETRANSMIT,
    RECORD_TCP_LISTEN,
    RECORD_DNS_QUERY,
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
    FULL_MARKED_EXECS,
    FULL_SIGNAL_SENDERS,
    FULL_TCP_SOCKETS,
    FULL_BPF_PROGRAMS,
    FULL_SCHED_WAITS,
    FULL_SCHED_RIVALS,
    FULL_SCHED_TASKS,
    FULL_BLOCK_REQUESTS,
    FULL_SYSCALLS,
    FULL_DNS_RESULTS,
    FULL_PACKET_DROPS,
    FULL_DROP_LISTENERS,
    DROP_SLOTS,
};
