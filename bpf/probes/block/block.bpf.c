// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Block requests, charged to the cgroup that owns the I/O. That is recorded in the bio, also for write-back.
//
// A request's flags are renumbered from kernel to kernel and not always in BTF, so its pointers tell what it is.
#include "io_scope.h"
#include "shared/counters.h"
#include "shared/hooks.h"

#define LATENCY_BOUNDS 6
#define OPERATION_MASK 0xff
// From here on, operations are commands for the driver, which neither diskstats nor io.stat counts.
#define FIRST_PASSTHROUGH 32
#define NAME_WORDS 4
#define MOST_DISKS 4096

const volatile u64 latency_bounds_ns[LATENCY_BOUNDS] = {};

struct request_key {
    u64 cgroup_id;
    // A key of block_disks above the operation's 8 bits. 52 bits in all, which the agent's numbers hold exactly.
    u64 disk_and_operation;
};
struct request_totals {
    u64 buckets[LATENCY_BOUNDS + 1];
    u64 total_ns;
    u64 bytes;
    u64 errors;
};
MAP(block_requests, HASH, struct request_key, struct request_totals, 1);

// Disks go by name, because a number passes from one disk to another and a hidden disk may have none.
struct disk_name {
    u64 words[NAME_WORDS];
};
MAP(block_disks, HASH, u64, struct disk_name, MOST_DISKS);

INLINE struct gendisk *request_disk(struct request *request)
{
    return HAS(request, rq_disk) ? READ(request, rq_disk) : READ(request, q, disk);
}

// 44 bits.
INLINE u64 hash_of(const struct disk_name *name)
{
    const u64 golden_ratio = 0x9e3779b97f4a7c15;
    u64 hash = 0;
#pragma unroll
    for (int i = 0; i < NAME_WORDS; i++)
        hash = (hash ^ hash >> 32 ^ name->words[i]) * golden_ratio;
    return hash >> 20;
}

INLINE struct request_totals *totals_for(u64 owner, struct gendisk *disk, u32 operation)
{
    struct disk_name name = {};
#pragma unroll
    for (int i = 0; i < NAME_WORDS; i++)
        name.words[i] = read_word(untyped(disk) + OFFSET_OF(gendisk, disk_name) + i * sizeof(u64));
    u64 hash = hash_of(&name);
    struct request_key key = {.cgroup_id = owner, .disk_and_operation = hash << 8 | operation};
    struct request_totals *totals = bpf_map_lookup_elem(&block_requests, &key);
    if (totals)
        return totals;
    // The name goes first, so that the agent finds one for every entry that it sees.
    bpf_map_update_elem(&block_disks, &hash, &name, BPF_NOEXIST);
    if (!bpf_map_lookup_elem(&block_disks, &hash))
        count_drop(FULL_BLOCK_REQUESTS);
    return entry_for(&block_requests, &key, FULL_BLOCK_REQUESTS);
}

// Fires for each completed part of a request. The status is an errno or a blk_status_t; 0 is success in both.
HOOK("raw_tp/block_rq_complete", on_complete, struct request *request, u8 status, u32 bytes)
{
    u64 owner = observed_owner(request);
    if (!owner)
        return 0;
    struct gendisk *disk = request_disk(request);
    u32 operation = READ(request, cmd_flags) & OPERATION_MASK;
    if (!disk || operation >= FIRST_PASSTHROUGH)
        return 0;

    // Two kinds of request have a callback. With an argument, it is dm-multipath's copy for one path, and the original
    // completes too. Without, it is a write in a flush sequence, which completes again, empty, when that is over.
    bool completes_again = READ(request, end_io);
    if (completes_again && READ(request, end_io_data))
        return 0;

    struct request_totals *totals = totals_for(owner, disk, operation);
    if (!totals)
        return 0;
    if (!status)
        ADD(totals->bytes, bytes);
    if (completes_again)
        return 0;
    if (status)
        ADD(totals->errors, 1);

    // A request has a partition if it began with iostats on. Any other may bear the stamp of an earlier one.
    u64 start = READ(request, start_time_ns), now = bpf_ktime_get_ns();
    if (!READ(request, part) || !start || bytes < READ(request, __data_len))
        return 0;
    u64 latency = now > start ? now - start : 0;
    ADD(totals->buckets[bucket_for(latency, latency_bounds_ns, LATENCY_BOUNDS)], 1);
    ADD(totals->total_ns, latency);
    return 0;
}
