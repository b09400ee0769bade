// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Who listens where, so that an incoming connection has an owner before it is accepted.
#pragma once

#include "sockets.h"

struct listen_address {
    u8 address[16];
    u32 netns_inode;
    u32 port;
};
// Leads from a new connection to its listening socket.
MAP(tcp_listeners, HASH, struct listen_address, u64, 4096);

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

INLINE int listened(struct sock *sk)
{
    struct owner owner = {.cgroup_id = attribute(sk, NULL, current_task())};
    describe_process(&owner.process, current_task());
    return is_tcp(sk) ? report(RECORD_TCP_LISTEN, sk, (void *)sk, &owner) : 0;
}

// By now the socket is listening only if the call has succeeded, and has a port even if it was never bound.
HOOK("fexit/inet_csk_listen_start", fexit_listen, struct sock *sk)
{
    return READ(sk, __sk_common.skc_state) == TCP_LISTEN ? listened(sk) : 0;
}

HOOK("raw_tp/inet_sock_set_state", on_listen, struct sock *sk, int old, int new)
{
    return new == TCP_LISTEN ? listened(sk) : 0;
}
