// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Block requests, charged to the cgroup that owns the I/O. That is recorded in the bio, also for write-back.
#include "block_types.h"
#include "counters.h"
#include "scope.h"

#define LATENCY_BOUNDS 6
#define OPERATION_MASK 0xff
#define MINOR_BITS 20

const volatile u64 latency_bounds_ns[LATENCY_BOUNDS] = {};
// The scope's ID in the hierarchy that has the I/O controller.
const volatile u64 io_scope_id = TRUE_ROOT_ID;

struct request_key {
    u64 cgroup_id;
    u32 device;
    u32 operation;
};
struct request_totals {
    u64 buckets[LATENCY_BOUNDS + 1];
    u64 total_ns;
    u64 bytes;
    u64 errors;
};
MAP(block_requests, HASH, struct request_key, struct request_totals, 1);

INLINE struct gendisk *request_disk(struct request *request)
{
    return HAS(request, rq_disk) ? READ(request, rq_disk) : READ(request, q, disk);
}

// Fires for each completed part of a request. The status is an errno or a blk_status_t; 0 is success in both.
SEC("raw_tp/block_rq_complete")
int BPF_PROG(on_complete, struct request *request, u8 status, u32 bytes)
{
    struct cgroup *cgroup = READ(request, bio, bi_blkg, blkcg, css.cgroup);
    struct gendisk *disk = request_disk(request);
    if (!cgroup || !disk || depth_below(cgroup, io_scope_id) == NOT_BELOW)
        return 0;
    struct request_key key = {
        .cgroup_id = cgroup_id(cgroup),
        .device = READ(disk, major) << MINOR_BITS | READ(disk, first_minor),
        .operation = READ(request, cmd_flags) & OPERATION_MASK,
    };
    struct request_totals *totals = entry_for(&block_requests, &key, FULL_BLOCK_REQUESTS);
    if (!totals)
        return 0;
    if (status)
        ADD(totals->errors, 1);
    else
        ADD(totals->bytes, bytes);

    // The kernel stamps requests unless the device's iostats are off.
    u64 start = READ(request, start_time_ns), now = bpf_ktime_get_ns();
    if (!start || bytes < READ(request, __data_len))
        return 0;
    u64 latency = now > start ? now - start : 0;
    ADD(totals->buckets[bucket_for(latency, latency_bounds_ns, LATENCY_BOUNDS)], 1);
    ADD(totals->total_ns, latency);
    return 0;
}
