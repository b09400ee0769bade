// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Counting in maps. Maps with the same name are one map, whichever objects declare them.
#pragma once

#include "header.h"

// Keys start with a cgroup ID. What cannot be counted for its own cgroup is counted under this one.
#define UNATTRIBUTED 0

struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, DROP_SLOTS);
    __uint(map_flags, BPF_F_MMAPABLE);
    __type(key, u32);
    __type(value, u64);
} drops SEC(".maps");
EXPORT(enum, drop);

INLINE void count_drop(u32 slot)
{
    u64 *count = bpf_map_lookup_elem(&drops, &slot);
    if (count)
        ADD(*count, 1);
}

// Larger than any value that starts as zeros.
static const u64 zeros[32];

// Returns the key's entry, adding it as zeros if need be. When there is no room, counts that in `slot`.
INLINE void *entry_for(void *map, const void *key, enum drop slot)
{
    void *entry = bpf_map_lookup_elem(map, key);
    if (entry)
        return entry;
    bpf_map_update_elem(map, key, zeros, BPF_NOEXIST);
    entry = bpf_map_lookup_elem(map, key);
    if (!entry)
        count_drop(slot);
    return entry;
}

// The index of the first of `count` ascending bounds that is at least the value, else `count`.
INLINE u32 bucket_for(u64 value, const volatile u64 *bounds, const u32 count)
{
    u32 bucket = 0;
#pragma unroll
    for (u32 i = 0; i < count; i++)
        bucket += (bounds[i] - value) >> 63;
    OPAQUE(bucket);
    return bucket < count ? bucket : count;
}
