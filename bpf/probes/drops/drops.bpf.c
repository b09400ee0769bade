// SPDX-License-Identifier: GPL-2.0-only OR MIT
// IP packets that the kernel drops, by owner and reason.
#include "accept_queues.h"

#define CORE_REASONS 256
#define SOCK_RAW 3
#define PACKET_HOST 0
#define PACKET_OUTGOING 4
#define ENOMEM 12

enum treatment {
    COUNTED,
    IGNORED,
    IGNORED_FOR_TCP,
    // on_full_buffer may hear of it too.
    FULL_BUFFER,
};

// By the running kernel's numbers for its reasons.
const volatile u8 treatments[CORE_REASONS] = {};

// Whether on_full_buffer is known to hear of IPv6. Where it is not, it is called just after the packet is freed, if at
// all, and before soft interrupts are on again. The map then says whether that packet has been counted.
const volatile bool hears_of_ipv6 = false;
MAP(buffer_counted, PERCPU_ARRAY, u32, u32, 1);

INLINE u8 carried_protocol(struct sk_buff *skb)
{
    void *ip = untyped(READ(skb, head)) + READ(skb, network_header);
    return read_byte(ip + (READ(skb, protocol) == bpf_htons(ETH_P_IP) ? 9 : 6));
}

// on_full_buffer is the better one to count a datagram, since it has the socket.
INLINE bool leaves_to_buffer_hook(struct sk_buff *skb)
{
    u32 *is_counted = first_slot(&buffer_counted);
    if (!is_counted || carried_protocol(skb) == IPPROTO_TCP)
        return false;
    *is_counted = !hears_of_ipv6 && READ(skb, protocol) != bpf_htons(ETH_P_IP);
    return !*is_counted;
}

// Broadcasts and the like reach many that have no use for them.
INLINE bool is_unicast_ip(struct sk_buff *skb)
{
    u16 protocol = READ(skb, protocol);
    u8 type = READ_BITS(skb, pkt_type);
    return (protocol == bpf_htons(ETH_P_IP) || protocol == bpf_htons(ETH_P_IPV6)) &&
           (type == PACKET_HOST || type == PACKET_OUTGOING);
}

__noinline u64 packet_owner(u64 packet, u64 receiver)
{
    struct sk_buff *skb = (void *)packet;
    struct sock *sk = receiver ? (void *)receiver : untyped(READ(skb, sk));
    if (sk && READ(sk, __sk_common.skc_state) == TCP_NEW_SYN_RECV)
        sk = untyped(READ(sk, __sk_common.skc_listener));
    if (!sk || READ(sk, __sk_common.skc_state) == TCP_TIME_WAIT || READ_BITS(sk, sk_kern_sock))
        return is_unicast_ip(skb) ? path_owner(packet) : OUTSIDE_SCOPE;
    u16 family = READ(sk, __sk_common.skc_family);
    // A raw socket gets copies of others' packets.
    if ((family != AF_INET && family != AF_INET6) || (receiver && READ(sk, sk_type) == SOCK_RAW))
        return OUTSIDE_SCOPE;
    return socket_owner((u64)sk);
}

INLINE int dropped(struct sk_buff *skb, u32 reason, struct sock *receiver, const bool has_buffer_hook)
{
    u64 index = reason;
    OPAQUE(index);
    enum treatment treatment = index < CORE_REASONS ? treatments[index] : COUNTED;
    if (treatment == IGNORED || (treatment == IGNORED_FOR_TCP && carried_protocol(skb) == IPPROTO_TCP))
        return 0;
    if (has_buffer_hook && treatment == FULL_BUFFER && leaves_to_buffer_hook(skb))
        return 0;
    return count_packets(packet_owner((u64)skb, (u64)receiver), reason, 1);
}

HOOK("raw_tp/kfree_skb", on_drop_at, struct sk_buff *skb, void *place, u32 reason, struct sock *receiver)
{
    return dropped(skb, reason, receiver, false);
}

// The next two are for kernels whose tracepoint does not name the receiving socket.

HOOK("raw_tp/kfree_skb", on_drop, struct sk_buff *skb, void *place, u32 reason)
{
    return dropped(skb, reason, NULL, true);
}

SINGLE("raw_tp/udp_fail_queue_rcv_skb", on_full_buffer, int error, struct sock *sk)
{
    u32 *is_counted = first_slot(&buffer_counted);
    if (is_counted && *is_counted)
        return *is_counted = false;
    return count_packets(socket_owner((u64)sk), error == -ENOMEM ? OWN_SOCKET_RCVBUFF : OWN_PROTO_MEM, 1);
}
