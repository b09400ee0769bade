// SPDX-License-Identifier: GPL-2.0-only OR MIT
// TCP connections: their changes of state, and retransmissions.
#include "accepts.h"
#include "dials.h"
#include "listeners.h"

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
