// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Accessors that hide how kernels and architectures differ. Each asks the kernel's BTF, never its version.
#pragma once

#include "cgroup_types.h"
#include "read.h"

#define HAS(type, field) bpf_core_field_exists(((struct type *)0)->field)
#define OFFSET_OF(type, field) bpf_core_field_offset(((struct type *)0)->field)
#define ON_X86 HAS(pt_regs___x86, orig_ax)
#define PF_KTHREAD 0x200000

INLINE struct task_struct *current_task(void)
{
    return (struct task_struct *)bpf_get_current_task();
}

// Argument 0, 1 or 2 of a kprobed function.
INLINE u64 kprobe_argument(void *regs, int index)
{
    struct pt_regs___x86 *x86 = regs;
    if (ON_X86)
        return index == 0 ? READ(x86, di) : index == 1 ? READ(x86, si) : READ(x86, dx);
    return read_word(regs + OFFSET_OF(pt_regs___arm64, regs) + index * sizeof(u64));
}

INLINE u64 kretprobe_result(void *regs)
{
    return ON_X86 ? READ((struct pt_regs___x86 *)regs, ax) : kprobe_argument(regs, 0);
}

// Argument 0, 1 or 2 of a syscall, also at its exit.
INLINE u64 syscall_argument(void *regs, int index)
{
    if (!ON_X86 && index == 0)
        return READ((struct pt_regs___arm64 *)regs, orig_x0);
    return kprobe_argument(regs, index);
}

// For tp_btf programs only.
INLINE u32 syscall_number(void *regs)
{
    if (ON_X86)
        return ((struct pt_regs___x86 *)regs)->orig_ax;
    s32 number = ((struct pt_regs___arm64 *)regs)->syscallno;
    OPAQUE(number);
    return number;
}

// 32-bit syscalls are numbered differently.
INLINE bool in_32_bit_syscall(void)
{
    const u32 x86_compat = 1 << 1, arm64_32_bit = 1 << 22;
    struct task_struct *task = current_task();
    if (ON_X86)
        return READ(task, thread_info.status) & x86_compat;
    return READ(task, thread_info.flags) & arm64_32_bit;
}

// For tp_btf programs only.
INLINE u32 run_state(struct task_struct *task)
{
    if (HAS(task_struct, __state))
        return task->__state;
    long state = ((struct task_struct___long_state *)task)->state;
    OPAQUE(state);
    return state;
}

INLINE struct upid *pid_at_level(struct pid *pid, u64 level)
{
    return untyped(pid) + OFFSET_OF(pid, numbers) + level * bpf_core_type_size(struct upid);
}

// The number in the innermost PID namespace, and that namespace.
INLINE struct upid *innermost(struct pid *pid)
{
    return pid_at_level(pid, READ(pid, level));
}

INLINE struct upid *innermost_pid(struct task_struct *task)
{
    return innermost(READ(task, thread_pid));
}

INLINE struct file *descriptor_file(u32 fd)
{
    struct task_struct *task = current_task();
    struct fdtable *table = READ(task, files, fdt);
    return fd < READ(table, max_fds) ? (void *)read_word(READ(table, fd) + fd) : NULL;
}

// What the descriptor refers to: a struct socket, a struct bpf_prog and so on.
INLINE void *descriptor_object(u32 fd)
{
    struct file *file = descriptor_file(fd);
    return file ? READ(file, private_data) : NULL;
}

#define OVERLAY_MAGIC 0x794c7630

// An overlay's file in its upper layer, if it has one. Overlayfs is usually a module, whose types are out of reach, but
// it has always kept that file right behind its own inode.
INLINE struct inode *upper_inode(struct inode *inode)
{
    if (READ(inode, i_sb, s_magic) != OVERLAY_MAGIC)
        return NULL;
    struct dentry *upper = (void *)read_word(untyped(inode) + bpf_core_type_size(struct inode));
    return upper ? untyped(READ(upper, d_inode)) : NULL;
}

// The v2 cgroup in which the socket was made. Older kernels forget it once net_cls or net_prio is in use.
INLINE struct cgroup *socket_cgroup(struct sock *sk)
{
    if (HAS(sock_cgroup_data, cgroup))
        return READ(sk, sk_cgrp_data.cgroup);
    u64 packed = read_word((void *)sk + OFFSET_OF(sock, sk_cgrp_data) + OFFSET_OF(sock_cgroup_data___packed, val));
    return packed & 1 ? NULL : (struct cgroup *)(packed & ~3ULL);
}

// The per-CPU allocation that lives exactly as long as the program.
INLINE u64 program_stats_address(struct bpf_prog *program)
{
    return (u64)(HAS(bpf_prog, stats) ? READ(program, stats) : READ(program, aux, stats));
}
