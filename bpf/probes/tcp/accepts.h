// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The hooks for incoming connections.
#pragma once

#include "listeners.h"
#include "shared/calls.h"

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
