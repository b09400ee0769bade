// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Integer types and BPF constants. No system header is used, so the objects are the same on every build machine and
// serve every little-endian 64-bit architecture.
#pragma once

typedef unsigned char u8, __u8;
typedef unsigned short u16, __u16, __be16;
typedef unsigned int u32, __u32, __be32, __wsum;
typedef unsigned long long u64, __u64;
typedef short __s16;
typedef int s32, __s32;
typedef long long s64, __s64;
typedef _Bool bool;
#define true 1
#define false 0

enum {
    BPF_MAP_TYPE_HASH = 1,
    BPF_MAP_TYPE_ARRAY = 2,
    BPF_MAP_TYPE_PROG_ARRAY = 3,
    BPF_MAP_TYPE_PERCPU_ARRAY = 6,
    BPF_MAP_TYPE_LRU_HASH = 9,
    BPF_MAP_TYPE_RINGBUF = 27,
};
#define BPF_ANY 0
#define BPF_NOEXIST 1
#define BPF_F_MMAPABLE (1U << 10)
#define BPF_RB_NO_WAKEUP 1
#define BPF_RB_AVAIL_DATA 0

#include <bpf/bpf_helpers.h>
#include <bpf/bpf_core_read.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_tracing.h>

#define NS_PER_SECOND 1000000000ULL
#define INLINE static __always_inline

// Declares a map. A size of 1 on a hash map is a placeholder that the agent replaces.
#define MAP(name, kind, key_type, value_type, size)                                                                    \
    struct {                                                                                                           \
        __uint(type, BPF_MAP_TYPE_##kind);                                                                             \
        __uint(max_entries, size);                                                                                     \
        __type(key, key_type);                                                                                         \
        __type(value, value_type);                                                                                     \
    } name SEC(".maps")

// Puts a type in the object's BTF, where the agent looks for it.
#define EXPORT(keyword, name) const keyword name *const exported_##name __attribute__((used)) = 0

// Hides a value's origin from the compiler, so that the verifier sees the bounds check that follows.
#define OPAQUE(variable) asm volatile("" : "+r"(variable))

// The same address as a plain number, with which the verifier allows any arithmetic. The conversion changes no bit,
// and becomes no machine code.
INLINE void *untyped(const void *pointer)
{
    asm volatile("%0 = le64 %0" : "+r"(pointer));
    return (void *)pointer;
}

#define ADD(counter, amount) __sync_fetch_and_add(&(counter), (amount))

INLINE void *first_slot(void *map)
{
    u32 zero = 0;
    return bpf_map_lookup_elem(map, &zero);
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
