// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Finding a DNS message in an IP packet, and copying it.
#include "probes/dns/payload.h"
#include "unit.h"

#define SET(skb, field, type, value) (*(type *)((skb) + OFFSET_OF(sk_buff, field)) = (value))

struct dissect_io {
    u32 protocol, size;
    // What follows the packet must stay unread. The last bytes are its shared info, which has no fragments.
    u8 packet[4096];

    // From the start of the packet; 0 if it has none.
    u32 udp;
    u32 may_be_answer, copied;
    u8 message[ANSWER_SIZE];
    u8 skb[512];
};

UNIT(dissect)
{
    SET(io->skb, head, void *, io->packet);
    SET(io->skb, data, void *, io->packet);
    SET(io->skb, len, u32, io->size);
    SET(io->skb, end, u32, sizeof(io->packet) - 64);
    u64 skb = (u64)untyped(io->skb);

    void *udp = datagram_in(bpf_htons(io->protocol), untyped(io->packet));
    io->may_be_answer = may_be_answer(udp);
    struct draft *draft = udp ? claim_draft(0) : NULL;
    if (!draft)
        return;
    io->udp = udp - untyped(io->packet);
    io->copied = append_payload(draft->slot, skb, (u64)udp);
    bpf_probe_read_kernel(io->message, sizeof(io->message), draft->record);
    release_draft(draft);
}
