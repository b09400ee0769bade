// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the dns probe sends. Messages go as they are, and the agent parses them.
#pragma once

#include "shared/header.h"

#define DNS_HEADER_SIZE 12
// A header, the longest name, a type and a class.
#define QUESTION_SIZE 272
#define ANSWER_SIZE 1536

// Beyond the 16 codes that an answer can have.
enum dns_result {
    DNS_TIMEOUT = 16,
};

// While the query waits, the header's time is when it was sent.
struct dns_query {
    struct record_header header;
    // IPv4 is mapped into IPv6.
    u8 server[16];
    u32 netns_inode;
    u32 question_size;
    char question[QUESTION_SIZE];
};

// The answer takes up the rest of the record.
struct dns_record {
    struct dns_query query;
    u64 latency_ns;
    enum dns_result result;
    u32 padding;
    char answer[ANSWER_SIZE];
};
EXPORT(struct, dns_record);
