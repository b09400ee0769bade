// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Reads kernel memory. READ(task, mm, exe_file) is task->mm->exe_file, and 0 if a pointer on the way is bad.
//
// Objects are built twice. With DIRECT_READS a read is a load, which needs a kernel that has bpf_rdonly_cast.
// Without, it is a call to a helper, which works everywhere and costs several times as much.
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

// `out` is 16 bytes, aligned to 8.
INLINE void read_comm(char *out, struct task_struct *task)
{
    __builtin_memcpy(__builtin_assume_aligned(out, 8), __builtin_assume_aligned(&TYPED(task)->comm, 8), 16);
}

#else

#define READ BPF_CORE_READ

INLINE void read_comm(char *out, struct task_struct *task)
{
    bpf_core_read(out, sizeof(task->comm), &task->comm);
}

#endif

INLINE u64 read_word(const void *address)
{
    u64 word = 0;
    bpf_probe_read_kernel(&word, sizeof(word), address);
    return word;
}

// The same address as a plain number, with which the verifier allows any arithmetic.
INLINE void *untyped(const void *pointer)
{
    return (void *)read_word(&pointer);
}
