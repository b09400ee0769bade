// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Copies a datagram's payload to a draft. Many network cards leave it in pages.
#pragma once

#include "pages.h"
#include "records.h"
#include "shared/drafts.h"
#include "wire.h"

#define MOST_FRAGMENTS 4

// The kernel has renamed it and its fields, but kept the layout.
struct fragment {
    u64 page;
    u32 size, offset;
};

// Returns how many bytes it added.
__noinline int append_bytes(u32 slot, u64 source, u64 size)
{
    struct draft *draft = draft_in(slot);
    char *end = draft ? draft_end(draft, ANSWER_SIZE) : NULL;
    if (!end || size > ANSWER_SIZE)
        return 0;
    if (COPIES_BY_HELPER) {
        if (bpf_probe_read_kernel(end, size, (void *)source))
            return 0;
    } else {
#pragma clang loop unroll(disable)
        for (u32 done = 0; done < ANSWER_SIZE && done < size; done += sizeof(u64))
            *(u64 *)(end + done) = read_word((void *)source + done);
    }
    draft->size += size;
    return size;
}

INLINE u64 least(u64 a, u64 b)
{
    return a < b ? a : b;
}

// Adds up to ANSWER_SIZE bytes that follow the UDP header, and returns how many.
__noinline int append_payload(u32 slot, u64 packet, u64 udp)
{
    struct sk_buff *skb = (void *)packet;
    u64 start = udp + UDP_HEADER_SIZE;
    u64 linear_end = (u64)untyped(READ(skb, data)) + READ(skb, len) - READ(skb, data_len);
    u64 wanted = least(bpf_ntohs((u16)(read_word((void *)udp) >> 32)) - UDP_HEADER_SIZE, ANSWER_SIZE);
    if (start > linear_end)
        return 0;
    u64 left = wanted - append_bytes(slot, start, least(wanted, linear_end - start));

    struct skb_shared_info *shared = untyped(READ(skb, head)) + READ(skb, end);
    u32 fragments = left ? READ(shared, nr_frags) : 0;
    u64 mapping = fragments ? page_mapping() : 0;
#pragma clang loop unroll(disable)
    for (u32 i = 0; mapping && i < MOST_FRAGMENTS && i < fragments; i++) {
        void *at = (void *)shared + OFFSET_OF(skb_shared_info, frags) + i * sizeof(struct fragment);
        u64 words[] = {read_word(at), read_word(at + sizeof(u64))};
        struct fragment fragment = {words[0], words[1], words[1] >> 32};
        // An odd address stands for a device's own memory.
        if (fragment.page & 1)
            break;
        left -= append_bytes(slot, mapping + scaled(fragment.page) + fragment.offset, least(left, fragment.size));
    }
    return wanted - left;
}
