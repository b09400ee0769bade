// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the probes of IP sockets and packets have in common.
#pragma once

#include "kernel/kernel.h"

#define AF_INET 2
#define AF_INET6 10
#define ETH_P_IP 0x0800
#define ETH_P_IPV6 0x86dd
#define IPPROTO_TCP 6
#define IPPROTO_UDP 17
#define IPPROTO_MPTCP 262
// In place of a cgroup ID.
#define OUTSIDE_SCOPE (~0ULL)

enum tcp_state {
    TCP_ESTABLISHED = 1,
    TCP_SYN_SENT = 2,
    TCP_SYN_RECV = 3,
    TCP_FIN_WAIT1 = 4,
    TCP_FIN_WAIT2 = 5,
    TCP_TIME_WAIT = 6,
    TCP_CLOSE = 7,
    TCP_CLOSE_WAIT = 8,
    TCP_LISTEN = 10,
    TCP_NEW_SYN_RECV = 12,
};

// The tracepoints also fire for SCTP, and for MPTCP's outer socket.
INLINE bool is_tcp(struct sock *sk)
{
    return READ(sk, sk_protocol) == IPPROTO_TCP;
}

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
