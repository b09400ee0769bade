// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Reads a task's identity, namespaces and executable into records.
#pragma once

#include "kernel.h"
#include "records.h"

// Names and mount crossings on the way from an executable to the root.
#define MAX_PATH_STEPS 40

static __noinline int describe_process(struct process_ref *process, struct task_struct *task)
{
    struct task_struct *leader = READ(task, group_leader);
    struct task_struct *parent = READ(task, real_parent, group_leader);
    const struct cred *cred = READ(task, real_cred);
    struct upid *inner = innermost_pid(leader);

    process->start_ns = READ(leader, start_boottime);
    process->parent_start_ns = READ(parent, start_boottime);
    process->pid = READ(task, tgid);
    process->tid = READ(task, pid);
    process->ppid = READ(parent, tgid);
    process->namespace_pid = READ(inner, nr);
    process->uid = READ(cred, uid.val);
    process->gid = READ(cred, gid.val);
    process->exec_id = READ(task, self_exec_id);
    read_comm(process->comm, task);
    return 0;
}

INLINE void describe_namespaces(struct namespace_set *set, struct task_struct *task)
{
    struct nsproxy *proxy = READ(task, nsproxy);
    struct upid *inner = innermost_pid(task);

    set->inodes[NS_CGROUP] = READ(proxy, cgroup_ns, ns.inum);
    set->inodes[NS_IPC] = READ(proxy, ipc_ns, ns.inum);
    set->inodes[NS_MNT] = READ(proxy, mnt_ns, ns.inum);
    set->inodes[NS_NET] = READ(proxy, net_ns, ns.inum);
    set->inodes[NS_PID] = READ(inner, ns, ns.inum);
    set->inodes[NS_PID_FOR_CHILDREN] = READ(proxy, pid_ns_for_children, ns.inum);
    set->inodes[NS_USER] = READ(task, real_cred, user_ns, ns.inum);
    set->inodes[NS_UTS] = READ(proxy, uts_ns, ns.inum);
    bool has_time = HAS(time_namespace, ns);
    set->inodes[NS_TIME] = has_time ? READ(proxy, time_ns, ns.inum) : 0;
    set->inodes[NS_TIME_FOR_CHILDREN] = has_time ? READ(proxy, time_ns_for_children, ns.inum) : 0;
}

// Writes the task's executable to EXECUTABLE_SIZE bytes and returns the size used: 0 for none, or for too long a path.
INLINE u64 describe_executable(char *out, struct task_struct *task)
{
    struct file *file = READ(task, mm, exe_file);
    if (!file)
        return 0;
    struct dentry *root = READ(task, fs, root.dentry);
    struct dentry *dentry = READ(file, f_path.dentry);
    struct mount *mount = (void *)READ(file, f_path.mnt) - OFFSET_OF(mount, mnt);
    struct dentry *mount_root = READ(mount, mnt.mnt_root);
    u64 size = 0;

#pragma clang loop unroll(disable)
    for (int step = 0; step < MAX_PATH_STEPS; step++) {
        if (dentry == root)
            return size;
        if (dentry == mount_root) {
            struct mount *outer = READ(mount, mnt_parent);
            if (outer == mount)
                return size;
            dentry = READ(mount, mnt_mountpoint);
            mount = outer;
            mount_root = READ(mount, mnt.mnt_root);
            continue;
        }
        // Reading the size back from memory makes every turn of the loop look alike to the verifier.
        u64 grown = size + bpf_probe_read_kernel_str(out + size, NAME_SIZE, READ(dentry, d_name.name));
        size = read_word(&grown);
        if (size >= PATH_SIZE)
            return 0;
        struct dentry *parent = READ(dentry, d_parent);
        if (parent == dentry)
            return size;
        dentry = parent;
    }
    return 0;
}

// Adds the executable and returns the record's size.
INLINE u64 complete_arrival(struct arrival_record *record, struct task_struct *task)
{
    u64 size = describe_executable(record->executable, task);
    OPAQUE(size);
    size &= PATH_SIZE - 1;
    record->executable_size = size;
    return __builtin_offsetof(struct arrival_record, executable) + size;
}
