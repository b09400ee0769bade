// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The hooks for connects that fail before the socket changes state.
#pragma once

#include "shared/calls.h"
#include "shared/connect_call.h"
#include "sockets.h"

#define EACCES 13
#define EINVAL 22
#define ENETUNREACH 101
#define EHOSTUNREACH 113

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
