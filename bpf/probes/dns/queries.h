// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Queries that wait for an answer. Whoever takes one out of the map counts it and sends its event, so that each ends
// once, however many hooks or generations see its packets.
#pragma once

#include "payload.h"
#include "shared/events.h"

#define LATENCY_BOUNDS 7
#define TIMEOUT_NS (5 * NS_PER_SECOND)
#define ANSWER_START __builtin_offsetof(struct dns_record, answer)

const volatile u64 latency_bounds_ns[LATENCY_BOUNDS] = {};

// The key is the network namespace, the client's port and the query's ID.
MAP(dns_waiting, HASH, u64, struct dns_query, 8192);

struct result_key {
    u64 cgroup_id;
    u64 result;
};
struct result_totals {
    u64 buckets[LATENCY_BOUNDS + 1];
    u64 total_ns;
};
MAP(dns_results, HASH, struct result_key, struct result_totals, 1);

INLINE u64 query_key(u32 netns_inode, u16 port, const char *message)
{
    return (u64)netns_inode << 32 | (u32)port << 16 | *(u16 *)message;
}

// Ends the query, if it is still waiting, with the answer that the draft holds or with DNS_TIMEOUT.
__noinline int conclude(u32 slot, u64 key, u32 result)
{
    struct draft *draft = draft_in(slot);
    struct dns_query *query = bpf_map_lookup_elem(&dns_waiting, &key);
    if (!draft || !query)
        return 0;
    struct dns_record *record = (void *)draft->record;
    record->query = *query;
    if (bpf_map_delete_elem(&dns_waiting, &key))
        return 0;

    struct record_header *header = &record->query.header;
    u64 latency = bpf_ktime_get_boot_ns() - header->time_ns;
    if (result == DNS_TIMEOUT || latency > TIMEOUT_NS) {
        result = DNS_TIMEOUT;
        latency = TIMEOUT_NS;
    }
    header->time_ns += latency;
    record->latency_ns = latency;
    record->result = result;

    struct result_key counted = {header->cgroup_id, result};
    struct result_totals *totals = entry_for(&dns_results, &counted, FULL_DNS_RESULTS);
    if (totals) {
        ADD(totals->buckets[bucket_for(latency, latency_bounds_ns, LATENCY_BOUNDS)], 1);
        ADD(totals->total_ns, latency);
    }
    if (admit(RECORD_DNS_QUERY, header->cgroup_id))
        send_event(record, result == DNS_TIMEOUT ? ANSWER_START : draft_size(draft));
    return 0;
}

// Never attached: the agent runs it for each query that has waited too long. The key may be a newer one's by then.
SINGLE("raw_tp", expire, u64 key)
{
    struct dns_query *query = bpf_map_lookup_elem(&dns_waiting, (u64[]){key});
    if (!query || bpf_ktime_get_boot_ns() - query->header.time_ns < TIMEOUT_NS)
        return 0;
    struct draft *draft = claim_draft(ANSWER_START);
    if (!draft)
        return 0;
    conclude(draft->slot, key, DNS_TIMEOUT);
    release_draft(draft);
    return 0;
}
