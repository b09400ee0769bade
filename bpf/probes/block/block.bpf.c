// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Block requests, charged to the cgroup that owns the I/O. That is recorded in the bio, also for write-back.
//
// A request's flags are renumbered from kernel to kernel and not always in BTF, so its pointers tell what it is.
#include "block_types.h"
#include "shared/counters.h"
#include "shared/hooks.h"
#include "shared/scope.h"

#define LATENCY_BOUNDS 6
#define OPERATION_MASK 0xff
// From here on, operations are commands for the driver, which neither diskstats nor io.stat counts.
#define FIRST_PASSTHROUGH 32
#define NAME_WORDS 4
#define MOST_DISKS 4096

const volatile u64 latency_bounds_ns[LATENCY_BOUNDS] = {};
// The I/O controller's number where it has a v1 hierarchy, else negative.
const volatile int io_controller = -1;
// The scope in that hierarchy, as a path below the mounted root. The size is 0 if its ID there cannot change.
const volatile u64 io_root_id = TRUE_ROOT_ID;
const volatile char io_scope_path[PATH_SIZE] = {};
const volatile u32 io_scope_path_size = 0;
const volatile int io_scope_depth = 0;

// The scope's ID in that hierarchy; 0 while it has no cgroup there.
MAP(block_scope, ARRAY, u32, u64, 1);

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

INLINE bool in_io_hierarchy(struct cgroup *cgroup)
{
    return io_controller < 0 ? READ(cgroup, root, hierarchy_id) == 0 : v1_controllers(cgroup) >> io_controller & 1;
}

// The ID of the cgroup that owns the request, or 0 outside the scope.
INLINE u64 observed_owner(struct request *request)
{
    struct cgroup *cgroup = READ(request, bio, bi_blkg, blkcg, css.cgroup);
    u64 *scope = first_slot(&block_scope);
    // The controller may be in a v1 hierarchy that the agent cannot see, whose IDs would name the wrong cgroups.
    if (!cgroup || !scope || !*scope || (io_controller < 0 && !in_io_hierarchy(cgroup)))
        return 0;
    return depth_below(cgroup, *scope) == NOT_BELOW ? 0 : cgroup_id(cgroup);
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

// The kernel holds its cgroup mutex around the tracepoint, so one buffer serves all CPUs.
struct path_buffer {
    char text[2 * PATH_SIZE];
};
MAP(block_path, ARRAY, u32, struct path_buffer, 1);

// Notices the scope being made in the I/O controller's hierarchy, before any task can be in it.
SINGLE("raw_tp/cgroup_mkdir", on_io_mkdir, struct cgroup *cgroup, const char *path)
{
    if (!io_scope_path_size || !in_io_hierarchy(cgroup) || depth_below(cgroup, io_root_id) != io_scope_depth)
        return 0;
    struct path_buffer *buffer = first_slot(&block_path);
    u64 *scope = first_slot(&block_scope);
    if (!buffer || !scope)
        return 0;
    // The kernel's path starts at the true root, which may lie above the mounted one.
    u64 start = read_text(buffer->text, PATH_SIZE, path) - 1 - io_scope_path_size;
    OPAQUE(start);
    if (start >= PATH_SIZE)
        return 0;
    const char *tail = buffer->text + start;
#pragma clang loop unroll(disable)
    for (u32 i = 0; i < PATH_SIZE && i < io_scope_path_size; i++)
        if (tail[i] != io_scope_path[i])
            return 0;
    *scope = cgroup_id(cgroup);
    return 0;
}
