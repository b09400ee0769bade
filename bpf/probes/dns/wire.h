// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The headers of a packet, as far as they tell DNS from the rest. The agent parses the message.
#pragma once

#include "kernel/packet_types.h"
#include "shared/inet.h"

#define UDP_HEADER_SIZE 8
#define DNS_PORT bpf_htons(53)
// Of a message's third byte: its direction and its operation.
#define MESSAGE_KIND 0xf8
#define QUERY 0
#define ANSWER 0x80
#define RESULT_MASK 0xf
#define IPV6_HEADER_SIZE 40
#define IPV6_FRAGMENT 44

INLINE u16 source_port(const void *udp)
{
    return read_word(udp);
}

INLINE u16 destination_port(const void *udp)
{
    return read_word(udp) >> 16;
}

// The UDP header of an IP packet, or NULL. Of a fragmented datagram, the first piece has it.
INLINE void *datagram_in(u16 protocol, void *ip)
{
    if (protocol == bpf_htons(ETH_P_IP)) {
        if (read_byte(ip + 9) != IPPROTO_UDP)
            return NULL;
        u64 start = read_word(ip);
        return start >> 48 & bpf_htons(0x1fff) ? NULL : ip + (start & 0xf) * 4;
    }
    u8 next = protocol == bpf_htons(ETH_P_IPV6) ? read_byte(ip + 6) : 0;
    if (next != IPV6_FRAGMENT)
        return next == IPPROTO_UDP ? ip + IPV6_HEADER_SIZE : NULL;
    u64 fragment = read_word(ip + IPV6_HEADER_SIZE);
    return (u8)fragment == IPPROTO_UDP && !(fragment >> 16 & bpf_htons(0xfff8)) ? ip + IPV6_HEADER_SIZE + 8 : NULL;
}

// From another port, which NAT has yet to turn into 53, it must look like the answer to one question.
INLINE bool may_be_answer(void *udp)
{
    if (!udp || source_port(udp) == DNS_PORT)
        return udp;
    u64 start = read_word(udp + UDP_HEADER_SIZE);
    return (start >> 16 & MESSAGE_KIND) == ANSWER && (u16)(start >> 32) == bpf_htons(1);
}
