// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What is remarkable about a process and its executable.
#pragma once

#include "entry.h"
#include "task_records.h"

#define TMPFS_MAGIC 0x01021994
#define RAMFS_MAGIC 0x858458f6
#define HUGETLBFS_MAGIC 0x958458f6

#define PF_FORKNOEXEC 0x40

// runc sets each process of a container up from a copy of itself in memory, "memfd:runc_cloned:...", and so does crun.
// Anyone can choose that name, but not run it from the mount namespace of a parent outside its cgroup.
INLINE bool is_runtime_copy(struct task_struct *task, struct dentry *dentry)
{
    const u64 cloned = 0x3a64656e6f6c635f;
    struct task_struct *parent = READ(task, real_parent);
    return read_word(untyped(READ(dentry, d_name.name)) + sizeof("memfd:runc") - 1) == cloned &&
           READ(task, cgroups) != READ(parent, cgroups) &&
           (READ(task, flags) & PF_FORKNOEXEC || READ(task, nsproxy, mnt_ns) == READ(parent, nsproxy, mnt_ns));
}

INLINE u32 executable_marks(struct task_struct *task)
{
    struct file *file = AT(task, mm, exe_file);
    if (!untyped(file))
        return 0;
    struct dentry *dentry = VIEW(READ(file, f_path.dentry));
    // A memfd is its own parent, and never had a name to lose.
    bool is_nameless = AT(dentry, d_parent) == dentry;
    if (is_nameless && is_runtime_copy(task, dentry))
        return 0;
    struct super_block *volume = AT(dentry, d_sb);
    u32 type = AT(volume, s_magic), marks = 0;
    if (type == OVERLAY_MAGIC && upper_inode(AT(dentry, d_inode)))
        marks |= 1 << MARK_WRITABLE_LAYER;
    // Where the root itself is in memory, that is where the image is.
    if ((type == TMPFS_MAGIC || type == RAMFS_MAGIC || type == HUGETLBFS_MAGIC) &&
        volume != READ(task, fs, root.dentry, d_sb))
        marks |= 1 << MARK_IN_MEMORY;
    if (!is_nameless && !READ(dentry, d_hash.pprev))
        marks |= 1 << MARK_DELETED;
    return marks;
}

// A bit for each member of enum process_mark.
__noinline int marks_of(u64 address)
{
    u32 marks = has_entered(address) << MARK_ENTERED;
    struct task_struct *view = VIEW((struct task_struct *)address);
    if (untyped(AT(view, signal, tty)))
        marks |= 1 << MARK_TERMINAL;
    return marks | executable_marks(view);
}
