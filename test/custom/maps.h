#pragma once

#include <linux/bpf.h>

#include <bpf/bpf_helpers.h>

#define MAP(name, kind, key_type, entries)                                                                             \
    struct {                                                                                                           \
        __uint(type, BPF_MAP_TYPE_##kind);                                                                             \
        __uint(max_entries, entries);                                                                                  \
        __type(key, key_type);                                                                                         \
        __type(value, __u64);                                                                                          \
    } name SEC(".maps")

static __always_inline void add(void *map, const void *key, __u64 amount)
{
    __u64 zero = 0;
    bpf_map_update_elem(map, key, &zero, BPF_NOEXIST);
    __u64 *count = bpf_map_lookup_elem(map, key);
    if (count)
        __sync_fetch_and_add(count, amount);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
