// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The address of a page's memory. No helper reads a packet's pages for a tracing program, so it is worked out here.
#pragma once

#include "kernel/kernel.h"
#include "kernel/packet_types.h"

#define CACHES_PER_BATCH 16
#define MOST_BATCHES 16
#define LARGEST_SLAB (1ULL << 21)
#define MAPPING_ALIGNMENT (1ULL << 27)

const volatile u64 page_size = 4096;

// It is the same until the next boot, and is believed once two caches have given it.
struct mapping {
    u64 candidate, confirmed;
};
MAP(page_mappings, ARRAY, u32, struct mapping, 1);

// A page's address, but for a constant.
INLINE u64 scaled(u64 page)
{
    return page * (page_size / bpf_core_type_size(struct page));
}

// That constant, or 0. The kernel hides the symbols that would tell it, but a slab is a page that points into its own
// memory. It is read without its lock, so the result must show the alignment of the kernel's mappings.
__noinline u64 mapping_by_cache(u64 address)
{
    struct kmem_cache *cache = (void *)address;
    if (!HAS(kmem_cache_node, partial))
        return 0;
    struct kmem_cache_node *node = HAS(kmem_cache, per_node) ? READ(cache, per_node[0].node) : READ(cache, node[0]);
    void *head = untyped(node) + OFFSET_OF(kmem_cache_node, partial), *first = (void *)read_word(head);
    bool is_own_type = HAS(slab, slab_list);
    void *slab = first - (is_own_type ? OFFSET_OF(slab, slab_list) : OFFSET_OF(page, slab_list));
    u64 object = read_word(slab + (is_own_type ? OFFSET_OF(slab, freelist) : OFFSET_OF(page, freelist)));
    u64 mapping = (object - scaled((u64)slab)) & -LARGEST_SLAB;
    return first && first != head && object && mapping % MAPPING_ALIGNMENT == 0 ? mapping : 0;
}

// Returns the next cache in the kernel's list.
__noinline u64 try_cache(u64 cache)
{
    struct mapping *known = first_slot(&page_mappings);
    u64 mapping = known && !known->confirmed ? mapping_by_cache(cache) : 0;
    if (known && mapping && mapping == known->candidate)
        known->confirmed = mapping;
    else if (known && mapping)
        known->candidate = mapping;
    return read_word((void *)cache + OFFSET_OF(kmem_cache, list)) - OFFSET_OF(kmem_cache, list);
}

// Two short loops are quicker to verify than one long one.
__noinline u64 try_caches(u64 cache)
{
#pragma clang loop unroll(disable)
    for (int tried = 0; tried < CACHES_PER_BATCH; tried++)
        cache = try_cache(cache);
    return cache;
}

// Any cache leads to the others, and the busy ones have slabs that are partly free.
__noinline u64 page_mapping(void)
{
    struct mapping *known = first_slot(&page_mappings);
    if (!known || known->confirmed)
        return known ? known->confirmed : 0;
    struct upid *pid = innermost_pid(current_task());
    u64 cache = (u64)untyped(READ(pid, ns, pid_cachep));
#pragma clang loop unroll(disable)
    for (int batch = 0; batch < MOST_BATCHES; batch++)
        cache = try_caches(cache);
    return known->confirmed;
}
