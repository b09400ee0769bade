// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Reads kernel memory. READ(task, mm, exe_file) is task->mm->exe_file, and 0 if a pointer on the way is bad.
//
// Objects are built twice. With DIRECT_READS a read is a load, which needs a kernel that has bpf_rdonly_cast.
// Without, it is a call to a helper, which costs several times as much.
//
// Hot code spares the casts: AT(view, field) is READ for a pointer that has come from VIEW or current_view, or from a
// view's pointer to a struct that is in no union. The kernel also leaves out its check of the address, which is most of
// a load, for the current task and for its real_parent and group_leader, however far those are followed. That task's
// other pointers go through VIEW, since some kernels have the verifier ask whether they are NULL.
#pragma once

#include "kernel_types.h"

#ifdef DIRECT_READS

extern void *bpf_rdonly_cast(const void *pointer, u32 type_id) __ksym;

// The cast is repeated at each step, because the verifier loses a pointer's type in a union.
#define TYPED(pointer) ((typeof(*(pointer)) *)bpf_rdonly_cast(pointer, bpf_core_type_id_kernel(typeof(*(pointer)))))
#define READ_1(pointer, field) (TYPED(pointer)->field)
#define READ_2(pointer, field, ...) READ_1(READ_1(pointer, field), __VA_ARGS__)
#define READ_3(pointer, field, ...) READ_2(READ_1(pointer, field), __VA_ARGS__)
#define READ_4(pointer, field, ...) READ_3(READ_1(pointer, field), __VA_ARGS__)
#define FIFTH(a, b, c, d, fifth, ...) fifth
#define READ(pointer, ...) FIFTH(__VA_ARGS__, READ_4, READ_3, READ_2, READ_1)(pointer, __VA_ARGS__)

#define VIEW TYPED
#define AT_1(view, field) ((view)->field)
#define AT_2(view, first, second) ((view)->first->second)
#define AT(view, ...) FIFTH(__VA_ARGS__, , , AT_2, AT_1)(view, __VA_ARGS__)

INLINE struct task_struct *current_view(void)
{
    return bpf_get_current_task_btf();
}

// `out` is 16 bytes, aligned to 8.
INLINE void read_comm(char *out, struct task_struct *view)
{
    __builtin_memcpy(__builtin_assume_aligned(out, 8), __builtin_assume_aligned(&view->comm, 8), 16);
}

// Any struct would do that starts with a 64-bit number.
#define LOAD(type, address) (*(volatile type *)TYPED((struct __kernel_timespec *)(address)))

INLINE u64 read_word(const void *address)
{
    return LOAD(u64, address);
}

INLINE u8 read_byte(const void *address)
{
    return LOAD(u8, address);
}

// Runs of bytes are left to the helpers, which a kernel in lockdown does not have.
const volatile bool has_read_helpers = true;
#define COPIES_BY_HELPER has_read_helpers

#else

#define READ BPF_CORE_READ
#define VIEW(pointer) (pointer)
#define AT BPF_CORE_READ
#define COPIES_BY_HELPER true

INLINE struct task_struct *current_view(void)
{
    return (struct task_struct *)bpf_get_current_task();
}

INLINE void read_comm(char *out, struct task_struct *view)
{
    bpf_core_read(out, sizeof(view->comm), &view->comm);
}

INLINE u64 read_word(const void *address)
{
    u64 word = 0;
    bpf_probe_read_kernel(&word, sizeof(word), address);
    return word;
}

INLINE u8 read_byte(const void *address)
{
    return read_word(address);
}

#endif

#define READ_BITS(pointer, field)                                                                                      \
    (read_word(untyped(pointer) + __CORE_RELO(pointer, field, BYTE_OFFSET))                                            \
         << __CORE_RELO(pointer, field, LSHIFT_U64) >>                                                                 \
     __CORE_RELO(pointer, field, RSHIFT_U64))

INLINE void read_bytes(void *out, const u32 size, const void *source)
{
    if (COPIES_BY_HELPER) {
        bpf_probe_read_kernel(out, size, source);
        return;
    }
    source = untyped(source);
#pragma clang loop unroll(disable)
    for (u32 i = 0; i < size; i++)
        ((u8 *)out)[i] = read_byte(source + i);
}

// Copies as much of a string as fits, and a NUL. Returns the size of both; more than `size` if the address is bad.
INLINE u64 read_text(char *out, const u32 size, const void *source)
{
    if (COPIES_BY_HELPER)
        return bpf_probe_read_kernel_str(out, size, source);
    source = untyped(source);
    // With no branch in the loop, the verifier has one way through it.
    u64 goes_on = 1, copied = 1;
#pragma clang loop unroll(disable)
    for (u32 i = 0; i < size - 1; i++) {
        u64 byte = read_byte(source + i) * goes_on;
        out[i] = byte;
        OPAQUE(byte);
        goes_on = (byte + 255) >> 8;
        copied += goes_on;
    }
    out[size - 1] = 0;
    return copied;
}

// For raw tracepoint programs. Under lockdown the agent turns the stand-in into the helper; see user-reads.ts.
INLINE long read_user(void *out, u32 size, const void *source)
{
    if (COPIES_BY_HELPER)
        return bpf_probe_read_user(out, size, source);
    const typeof(bpf_probe_read_user) stand_in = (void *)0x75736572;
    long result = stand_in(out, size, source);
    // Otherwise the compiler makes one call of the two, through a register.
    OPAQUE(result);
    return result;
}
