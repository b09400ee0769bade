// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Tells the agent what it has opened. A file is identified just as an exec's is. `stat` would not do: on overlayfs and
// btrfs it shows other numbers than the kernel has, and it can hang.
#include "file_identity.h"

#define PROC_MAGIC 0x9fa0

struct open_file {
    struct file_identity identity;
    // For a process's folder in /proc, while the kernel keeps its executable from being written. Else 0.
    u64 start_ns;
    u64 exec_id;
};
MAP(open_file, ARRAY, u32, struct open_file, 1);

INLINE void describe_runner(struct open_file *answer, struct inode *folder)
{
    struct proc_inode *entry = untyped(folder) - OFFSET_OF(proc_inode, vfs_inode);
    void *link = (void *)read_word(untyped(READ(entry, pid)) + OFFSET_OF(pid, tasks));
    struct task_struct *task = link - OFFSET_OF(task_struct, pid_links);
    struct file *executable = link ? READ(task, mm, exe_file) : NULL;
    if (!executable || READ(executable, f_path.dentry, d_inode, i_writecount.counter) >= 0)
        return;
    answer->start_ns = READ(task, start_boottime);
    answer->exec_id = READ(task, self_exec_id);
}

// Never attached: the agent's main thread runs it. Returns whether the descriptor is open.
SEC("raw_tp")
int BPF_PROG(identify_open, u32 fd)
{
    struct open_file *answer = first_slot(&open_file);
    struct file *file = descriptor_file(fd);
    if (!answer || !file)
        return false;
    identify_file(&answer->identity, file);
    answer->start_ns = answer->exec_id = 0;
    struct inode *inode = READ(file, f_path.dentry, d_inode);
    if (READ(inode, i_sb, s_magic) == PROC_MAGIC)
        describe_runner(answer, inode);
    return true;
}
