// SPDX-License-Identifier: GPL-2.0-only OR MIT
// TCP connections. Most hooks run in an interrupt on whichever task is there, so everything comes from the socket.
#include "calls.h"
#include "connect_call.h"
#include "events.h"

#define AF_INET 2
#define AF_INET6 10
#define IPPROTO_TCP 6
#define IPPROTO_MPTCP 262
#define EACCES 13
#define EINVAL 22
#define EADDRNOTAVAIL 99
#define ENETUNREACH 101
#define ECONNABORTED 103
#define EHOSTUNREACH 113
#define SOCK_DONE (1 << 1)

enum tcp_state {
    TCP_ESTABLISHED = 1,
    TCP_SYN_SENT = 2,
    TCP_SYN_RECV = 3,
    TCP_CLOSE = 7,
    TCP_LISTEN = 10,
};

// Who connected, accepted or listened, and when the socket entered its present phase.
struct owner {
    u64 cgroup_id;
    u64 since_ns;
    struct process_ref process;
};
MAP(tcp_sockets, HASH, u64, struct owner, 65536);

struct listen_address {
    u8 address[16];
    u32 netns_inode;
    u32 port;
};
// Leads from a new connection to its listening socket.
MAP(tcp_listeners, HASH, struct listen_address, u64, 4096);
EXPORT(struct, tcp_record);

INLINE void read_address(u8 *out, const void *v6, u32 v4, bool is_v4)
{
    if (is_v4) {
        __builtin_memset(out, 0, 10);
        out[10] = out[11] = 0xff;
        __builtin_memcpy(out + 12, &v4, 4);
    } else {
        read_bytes(out, 16, v6);
    }
}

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

#define OUTSIDE_SCOPE (~0ULL)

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
    }
    finish_event(record);
    return 0;
}

INLINE void read_listen_address(struct listen_address *out, struct sock *sk)
{
    struct tcp_endpoints ends;
    read_endpoints(&ends, (void *)sk);
    __builtin_memcpy(out->address, ends.local_address, sizeof(out->address));
    out->netns_inode = ends.netns_inode;
    out->port = local_port(sk);
}

// The owner of the socket listening on this one's address, on 0.0.0.0 or on [::].
INLINE struct owner *listener_of(struct sock *sk)
{
    struct listen_address key;
    read_listen_address(&key, sk);
    u64 *listener = bpf_map_lookup_elem(&tcp_listeners, &key);
    if (!listener) {
        __builtin_memset(key.address + 12, 0, 4);
        listener = bpf_map_lookup_elem(&tcp_listeners, &key);
    }
    if (!listener) {
        __builtin_memset(key.address, 0, sizeof(key.address));
        listener = bpf_map_lookup_elem(&tcp_listeners, &key);
    }
    struct owner *owner = listener ? bpf_map_lookup_elem(&tcp_sockets, listener) : NULL;
    return owner && owner->cgroup_id == attribute(sk, owner, NULL) ? owner : NULL;
}

// Until accept() names a process, an incoming connection belongs to whoever listened.
INLINE void inherit_owner(struct sock *sk)
{
    struct owner *listener = listener_of(sk);
    struct owner owner = {.cgroup_id = attribute(sk, listener, NULL), .since_ns = bpf_ktime_get_boot_ns()};
    if (listener)
        owner.process = listener->process;
    if (owner.cgroup_id != OUTSIDE_SCOPE)
        set_owner(sk, &owner);
}

INLINE void track_listener(struct sock *sk, bool listening)
{
    struct listen_address key;
    struct owner owner;
    read_listen_address(&key, sk);
    if (listening) {
        if (claim(sk, &owner, 0) && key.port && bpf_map_update_elem(&tcp_listeners, &key, &sk, BPF_ANY))
            count_drop(FULL_TCP_SOCKETS);
        return;
    }
    u64 *listener = bpf_map_lookup_elem(&tcp_listeners, &key);
    if (listener && *listener == (u64)sk)
        bpf_map_delete_elem(&tcp_listeners, &key);
}

// The tracepoints also fire for SCTP, and for MPTCP's outer socket.
INLINE bool is_tcp(struct sock *sk)
{
    return READ(sk, sk_protocol) == IPPROTO_TCP;
}

HOOK("raw_tp/inet_sock_set_state", on_state, struct sock *sk, int old, int new)
{
    if (old == new || !is_tcp(sk))
        return 0;
    if (new == TCP_SYN_SENT) {
        struct owner owner;
        claim(sk, &owner, bpf_ktime_get_boot_ns());
    } else if (new == TCP_LISTEN || (old == TCP_LISTEN && new == TCP_CLOSE)) {
        track_listener(sk, new == TCP_LISTEN);
    } else if (old == TCP_SYN_RECV && new == TCP_ESTABLISHED) {
        inherit_owner(sk);
    } else if (old == TCP_SYN_SENT) {
        struct owner *owner = owner_of(sk);
        report(new == TCP_CLOSE ? RECORD_TCP_CONNECT_FAILURE : RECORD_TCP_CONNECT, sk, (void *)sk, owner);
        if (owner)
            owner->since_ns = bpf_ktime_get_boot_ns();
    } else if (new == TCP_CLOSE && old != TCP_SYN_RECV) {
        report(RECORD_TCP_CLOSE, sk, (void *)sk, owner_of(sk));
    }
    if (new == TCP_CLOSE)
        bpf_map_delete_elem(&tcp_sockets, &sk);
    return 0;
}

// The start of struct sockaddr_in and of struct sockaddr_in6.
struct destination {
    u16 family, port;
    u32 v4;
    u32 v6[4];
};

// For the kretprobe variant. One call can be inside the other, so each has a map.
MAP(v4_at_entry, HASH, u64, struct connect_call, 4096);
MAP(v6_at_entry, HASH, u64, struct connect_call, 4096);

// A connect for which there is no route, or one of type unreachable, prohibit or blackhole, changes no state.
INLINE int dialled(const struct connect_call *dial, int result, const bool is_v4)
{
    struct destination to = {};
    const int size = is_v4 ? 16 : sizeof(to);
    if ((result != -ENETUNREACH && result != -EHOSTUNREACH && result != -EACCES && result != -EINVAL) ||
        (int)dial->address_size < size)
        return 0;
    read_bytes(&to, size, dial->address);
    // The IPv6 call leaves a mapped address to the IPv4 one.
    if (!is_v4 && !(to.v6[0] | to.v6[1]) && to.v6[2] == bpf_htonl(0xffff))
        return 0;

    struct sock *sk = dial->socket;
    u64 cgroup = attribute(sk, NULL, current_task());
    struct tcp_record *record =
        cgroup == OUTSIDE_SCOPE ? NULL : reserve_event(RECORD_TCP_CONNECT_FAILURE, cgroup, sizeof(*record));
    if (!record)
        return 0;
    describe_process(&record->header.process, current_task());
    read_endpoints(&record->endpoints, (void *)sk);
    read_address(record->endpoints.remote_address, to.v6, to.v4, is_v4);
    record->endpoints.remote_port = bpf_ntohs(to.port);
    record->endpoints.local_port = local_port(sk);
    record->error = -result;
    record->elapsed_ns = 0;
    finish_event(record);
    return 0;
}

#define DIAL_HOOKS(version, is_v4)                                                                                     \
    HOOK("fexit/tcp_" #version "_connect", fexit_dial_##version, struct sock *sk, void *address, int size, int result) \
    {                                                                                                                  \
        return dialled(&(struct connect_call){sk, address, size}, result, is_v4);                                      \
    }                                                                                                                  \
    KPROBE("kprobe/tcp_" #version "_connect", kprobe_dial_##version)                                                   \
    {                                                                                                                  \
        struct connect_call dial = connect_arguments(regs);                                                            \
        if (attribute(dial.socket, NULL, current_task()) != OUTSIDE_SCOPE)                                             \
            remember(&version##_at_entry, &dial);                                                                      \
        return 0;                                                                                                      \
    }                                                                                                                  \
    KPROBE("kretprobe/tcp_" #version "_connect", kretprobe_dial_##version)                                             \
    {                                                                                                                  \
        struct connect_call *dial = recall(&version##_at_entry);                                                       \
        if (dial)                                                                                                      \
            dialled(dial, kretprobe_result(regs), is_v4);                                                              \
        forget(&version##_at_entry);                                                                                   \
        return 0;                                                                                                      \
    }

DIAL_HOOKS(v4, true)
DIAL_HOOKS(v6, false)

INLINE int accepted(struct sock *sk)
{
    struct owner owner, *inherited = owner_of(sk);
    if (!sk || !is_tcp(sk) || !claim(sk, &owner, inherited ? inherited->since_ns : 0))
        return 0;
    // The peer may have reset the connection already, and then no state change will come to remove the entry.
    if (READ(sk, __sk_common.skc_state) == TCP_CLOSE)
        bpf_map_delete_elem(&tcp_sockets, &sk);
    return report(RECORD_TCP_ACCEPT, sk, (void *)sk, &owner);
}

// The last step of an accept, in any family. For MPTCP it has the outer socket, of which the first subflow was
// accepted.
INLINE int grafted(struct sock *sk)
{
    u16 family = READ(sk, __sk_common.skc_family);
    if (family != AF_INET && family != AF_INET6)
        return 0;
    bool is_mptcp = HAS(mptcp_sock, first) && READ(sk, sk_protocol) == IPPROTO_MPTCP;
    return accepted(is_mptcp ? READ((struct mptcp_sock *)sk, first) : sk);
}

// A hook on the return of accept would miss each call that was asleep when any program was attached to it or detached.
HOOK("fentry/security_sock_graft", fentry_graft, struct sock *sk)
{
    return grafted(sk);
}

// The accepts that the kretprobe answers for, by an event or by counting a miss.
MAP(watched_accepts, HASH, u64, bool, 4096);

KPROBE("kprobe/inet_csk_accept", kprobe_accept)
{
    remember(&watched_accepts, zeros);
    return 0;
}

KPROBE("kretprobe/inet_csk_accept", kretprobe_accept)
{
    struct sock *sk = (void *)kretprobe_result(regs);
    if (sk)
        return recall(&watched_accepts) ? accepted(sk) : 0;
    forget(&watched_accepts);
    return 0;
}

KPROBE("kprobe/security_sock_graft", kprobe_graft)
{
    if (!recall(&watched_accepts))
        return grafted((void *)kprobe_argument(regs, 0));
    forget(&watched_accepts);
    return 0;
}

HOOK("raw_tp/inet_sock_set_state", on_handshake, struct sock *sk, int old, int new)
{
    if (old != TCP_SYN_RECV || new != TCP_ESTABLISHED || !is_tcp(sk))
        return 0;
    return report(RECORD_TCP_ACCEPT, sk, (void *)sk, listener_of(sk));
}

HOOK("raw_tp/tcp_retransmit_skb", on_retransmit, struct sock *sk)
{
    return report(RECORD_TCP_RETRANSMIT, sk, (void *)sk, owner_of(sk));
}

// For kernels whose tracepoint also fires when nothing could be sent.
HOOK("raw_tp/tcp_retransmit_skb", on_retransmit_try, struct sock *sk, void *skb, int error)
{
    return error ? 0 : report(RECORD_TCP_RETRANSMIT, sk, (void *)sk, owner_of(sk));
}

HOOK("raw_tp/tcp_retransmit_synack", on_synack, struct sock *listener, struct sock_common *request)
{
    return report(RECORD_TCP_RETRANSMIT, listener, request, owner_of(listener));
}
