// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the tcp probe sends.
#pragma once

#include "shared/header.h"

// IPv4 addresses are mapped into IPv6.
struct tcp_endpoints {
    u8 local_address[16];
    u8 remote_address[16];
    u16 local_port;
    u16 remote_port;
    u32 netns_inode;
};

struct tcp_record {
    struct record_header header;
    struct tcp_endpoints endpoints;
    u32 error;
    u32 state;
    u64 elapsed_ns;
    u64 bytes_sent;
    u64 bytes_received;
    u32 rtt_eighths_us;
    u32 retransmits;
    u32 reset;
    u32 backlog;
};
EXPORT(struct, tcp_record);
