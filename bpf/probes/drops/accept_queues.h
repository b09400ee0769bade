// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Handshakes that find the accept queue full. The kernel frees such a SYN as if it had been used, with no reason.
#pragma once

#include "counting.h"
#include "shared/hooks.h"

// The kernel's own test, at the two places where it makes it. Soft interrupts are off there, so they need no copies.
INLINE int knocked(struct sock *listener)
{
    if (READ(listener, sk_ack_backlog) > READ(listener, sk_max_ack_backlog))
        count_packets(socket_owner((u64)untyped(listener)), OWN_TCP_LISTEN_OVERFLOW, 1);
    return 0;
}

// The IPv6 function leaves an IPv4 packet to the other.
INLINE int knocked_v6(struct sock *listener, struct sk_buff *skb)
{
    return READ(skb, protocol) == bpf_htons(ETH_P_IP) ? 0 : knocked(listener);
}

SINGLE("fentry/tcp_conn_request", fentry_syn, void *request_ops, void *family_ops, struct sock *listener)
{
    return knocked(listener);
}

SINGLE("fentry/tcp_v4_syn_recv_sock", fentry_ack_v4, struct sock *listener)
{
    return knocked(listener);
}

SINGLE("fentry/tcp_v6_syn_recv_sock", fentry_ack_v6, struct sock *listener, struct sk_buff *skb)
{
    return knocked_v6(listener, skb);
}

KPROBE("kprobe/tcp_conn_request", kprobe_syn)
{
    return knocked((void *)kprobe_argument(regs, 2));
}

KPROBE("kprobe/tcp_v4_syn_recv_sock", kprobe_ack_v4)
{
    return knocked((void *)kprobe_argument(regs, 0));
}

KPROBE("kprobe/tcp_v6_syn_recv_sock", kprobe_ack_v6)
{
    return knocked_v6((void *)kprobe_argument(regs, 0), (void *)kprobe_argument(regs, 1));
}

// No tracepoint tells of these drops, but each listener counts them. This is how far each one's count has been taken.
MAP(drop_listeners, HASH, u64, u32, 4096);

// A socket's memory may be another's by now, if the hook for its end was skipped.
__noinline int settle(u64 address)
{
    struct sock *sk = (void *)address;
    u32 *taken = bpf_map_lookup_elem(&drop_listeners, &address);
    if (!taken || READ(sk, __sk_common.skc_state) != TCP_LISTEN)
        return 0;
    int more = READ(sk, sk_drops.counter) - *taken;
    if (more <= 0)
        return 0;
    *taken += more;
    return count_packets(socket_owner(address), OWN_TCP_LISTEN_OVERFLOW, more);
}

// Never attached: the agent runs it for each listener before it reads the counts.
SINGLE("raw_tp", poll_listener, u64 listener)
{
    return settle(listener);
}

// A new connection starts as a copy of its listener, and so one of its empty lists still points there.
INLINE struct sock *parent_of(struct sock *sk)
{
    struct tcp_sock *tcp = (void *)sk;
    return untyped(READ(tcp, tsorted_sent_queue.next)) - OFFSET_OF(tcp_sock, tsorted_sent_queue);
}

__noinline int watch(u64 address, bool is_new)
{
    struct sock *sk = (void *)address;
    if (!is_new && (bpf_map_lookup_elem(&drop_listeners, &address) || READ(sk, __sk_common.skc_state) != TCP_LISTEN))
        return 0;
    u32 count = READ(sk, sk_drops.counter);
    if (socket_owner(address) != OUTSIDE_SCOPE && bpf_map_update_elem(&drop_listeners, &address, &count, BPF_ANY))
        count_drop(FULL_DROP_LISTENERS);
    return 0;
}

// A listener that is older than the agent is found by its next connection.
HOOK("raw_tp/inet_sock_set_state", on_listener, struct sock *sk, int old, int new)
{
    u64 address = (u64)sk;
    if ((old != TCP_LISTEN && new != TCP_LISTEN) || !is_tcp(sk))
        return 0;
    if (new != TCP_CLOSE)
        return watch(new == TCP_LISTEN ? address : (u64)parent_of(sk), new == TCP_LISTEN);
    settle(address);
    bpf_map_delete_elem(&drop_listeners, &address);
    return 0;
}
