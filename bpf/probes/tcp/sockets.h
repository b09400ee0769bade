// SPDX-License-Identifier: GPL-2.0-only OR MIT
// A socket's endpoints and owner, and the events that are made of them. Most hooks run in an interrupt on whichever
// task is there, so everything comes from the socket.
#pragma once

#include "records.h"
#include "shared/events.h"
#include "shared/inet.h"

#define EPIPE 32
#define EADDRNOTAVAIL 99
#define ECONNABORTED 103
#define ECONNRESET 104
#define SOCK_DEAD (1 << 0)
#define SOCK_DONE (1 << 1)

// Who connected, accepted or listened, and when the socket entered its present phase.
struct owner {
    u64 cgroup_id;
    u64 since_ns;
    struct process_ref process;
};
MAP(tcp_sockets, HASH, u64, struct owner, 65536);

// Reads only what full and request sockets have in common; the local port of a closed socket is not among that.
INLINE void read_endpoints(struct tcp_endpoints *ends, struct sock_common *common)
{
    bool is_v4 = !HAS(sock_common, skc_v6_daddr) || READ(common, skc_family) == AF_INET;
    read_address(ends->local_address, is_v4 ? NULL : (void *)common + OFFSET_OF(sock_common, skc_v6_rcv_saddr),
                 READ(common, skc_rcv_saddr), is_v4);
    read_address(ends->remote_address, is_v4 ? NULL : (void *)common + OFFSET_OF(sock_common, skc_v6_daddr),
                 READ(common, skc_daddr), is_v4);
    ends->remote_port = bpf_ntohs(READ(common, skc_dport));
    ends->netns_inode = READ(common, skc_net.net, ns.inum);
}

INLINE u16 local_port(struct sock *sk)
{
    return bpf_ntohs(READ((struct inet_sock *)sk, inet_sport));
}

INLINE struct owner *owner_of(struct sock *sk)
{
    return bpf_map_lookup_elem(&tcp_sockets, &sk);
}

// The socket's own cgroup. Where the kernel keeps none, as on v1, it is that of the owner, else of the given task.
static __noinline u64 attribute(struct sock *sk, struct owner *owner, struct task_struct *task)
{
    struct cgroup *cgroup = tracked_controller < 0 ? socket_cgroup(sk) : NULL;
    if (!cgroup && task)
        cgroup = task_cgroup(task);
    if (cgroup)
        return observed_id(cgroup) ?: OUTSIDE_SCOPE;
    if (owner)
        return owner->cgroup_id;
    return scope_id == TRUE_ROOT_ID ? UNATTRIBUTED : OUTSIDE_SCOPE;
}

INLINE void set_owner(struct sock *sk, const struct owner *owner)
{
    if (bpf_map_update_elem(&tcp_sockets, &sk, owner, BPF_ANY))
        count_drop(FULL_TCP_SOCKETS);
}

// Makes the running task the socket's owner. Returns false outside the scope.
INLINE bool claim(struct sock *sk, struct owner *owner, u64 since_ns)
{
    owner->cgroup_id = attribute(sk, NULL, current_task());
    if (owner->cgroup_id == OUTSIDE_SCOPE)
        return false;
    owner->since_ns = since_ns;
    describe_process(&owner->process, current_task());
    set_owner(sk, owner);
    return true;
}

// Call as the socket closes. A reset that arrives leaves an error. One that this end sends leaves none, but cuts the
// closing handshake short, whose last states are reached only by a socket that is closed or has had the peer's FIN.
INLINE bool ends_by_reset(struct sock *sk)
{
    int error = READ(sk, sk_err), state = READ(sk, __sk_common.skc_state);
    if (error)
        return error == ECONNRESET || error == EPIPE || error == ECONNABORTED;
    if (state == TCP_FIN_WAIT2)
        return !(READ(sk, __sk_common.skc_flags) & (SOCK_DEAD | SOCK_DONE));
    return state == TCP_ESTABLISHED || state == TCP_CLOSE_WAIT || state == TCP_FIN_WAIT1;
}

// `peer` differs from `sk` only for a SYN-ACK, where `sk` is the listener.
static __noinline int report(u32 kind, struct sock *sk, struct sock_common *peer, struct owner *owner)
{
    u64 cgroup = attribute(sk, owner, NULL);
    struct tcp_record *record = cgroup == OUTSIDE_SCOPE ? NULL : reserve_event(kind, cgroup, sizeof(*record));
    if (!record)
        return 0;
    record->header.process.pid = 0;
    record->elapsed_ns = ABSENT;
    if (owner) {
        record->header.process = owner->process;
        if (owner->since_ns)
            record->elapsed_ns = record->header.time_ns - owner->since_ns;
    }
    read_endpoints(&record->endpoints, peer);
    record->endpoints.local_port = local_port(sk);
    record->state = (void *)peer == sk ? READ(peer, skc_state) : TCP_SYN_RECV;
    record->error = 0;
    if (kind == RECORD_TCP_CONNECT_FAILURE)
        record->error = READ(sk, sk_err) ?: record->endpoints.local_port ? ECONNABORTED : EADDRNOTAVAIL;
    if (kind == RECORD_TCP_CLOSE) {
        struct tcp_sock *tcp = (void *)sk;
        u64 received = READ(tcp, bytes_received);
        bool counts_fin = received && READ(peer, skc_flags) & SOCK_DONE;
        record->bytes_received = received - counts_fin;
        record->bytes_sent = READ(tcp, bytes_sent) - READ(tcp, bytes_retrans);
        record->rtt_eighths_us = READ(tcp, srtt_us);
        record->retransmits = READ(tcp, total_retrans);
        record->reset = ends_by_reset(sk);
    }
    if (kind == RECORD_TCP_LISTEN)
        record->backlog = READ(sk, sk_max_ack_backlog);
    finish_event(record);
    return 0;
}
