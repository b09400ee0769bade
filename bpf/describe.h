// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Reads a task's identity, namespaces and executable into records.
#pragma once

#include "kernel.h"
#include "records.h"

// Names and mount crossings on the way from an executable to the root.
#define MAX_PATH_STEPS 40

static __noinline int describe_process(struct process_ref *process, struct task_struct *task)
{
    struct task_struct *leader = BPF_CORE_READ(task, group_leader);
    struct task_struct *parent = BPF_CORE_READ(task, real_parent, group_leader);
    const struct cred *cred = BPF_CORE_READ(task, real_cred);
    struct upid *inner = innermost_pid(leader);

    process->start_ns = BPF_CORE_READ(leader, start_boottime);
    process->parent_start_ns = BPF_CORE_READ(parent, start_boottime);
    process->pid = BPF_CORE_READ(task, tgid);
    process->tid = BPF_CORE_READ(task, pid);
    process->ppid = BPF_CORE_READ(parent, tgid);
    process->namespace_pid = BPF_CORE_READ(inner, nr);
    process->uid = BPF_CORE_READ(cred, uid.val);
    process->gid = BPF_CORE_READ(cred, gid.val);
    process->exec_id = BPF_CORE_READ(task, self_exec_id);
    BPF_CORE_READ_INTO(&process->comm, task, comm);
    return 0;
}

INLINE void describe_namespaces(struct namespace_set *set, struct task_struct *task)
{
    struct nsproxy *proxy = BPF_CORE_READ(task, nsproxy);
    struct upid *inner = innermost_pid(task);

    set->inodes[NS_CGROUP] = BPF_CORE_READ(proxy, cgroup_ns, ns.inum);
    set->inodes[NS_IPC] = BPF_CORE_READ(proxy, ipc_ns, ns.inum);
    set->inodes[NS_MNT] = BPF_CORE_READ(proxy, mnt_ns, ns.inum);
    set->inodes[NS_NET] = BPF_CORE_READ(proxy, net_ns, ns.inum);
    set->inodes[NS_PID] = BPF_CORE_READ(inner, ns, ns.inum);
    set->inodes[NS_PID_FOR_CHILDREN] = BPF_CORE_READ(proxy, pid_ns_for_children, ns.inum);
    set->inodes[NS_USER] = BPF_CORE_READ(task, real_cred, user_ns, ns.inum);
    set->inodes[NS_UTS] = BPF_CORE_READ(proxy, uts_ns, ns.inum);
    bool has_time = HAS(time_namespace, ns);
    set->inodes[NS_TIME] = has_time ? BPF_CORE_READ(proxy, time_ns, ns.inum) : 0;
    set->inodes[NS_TIME_FOR_CHILDREN] = has_time ? BPF_CORE_READ(proxy, time_ns_for_children, ns.inum) : 0;
}

// Writes the task's executable to EXECUTABLE_SIZE bytes and returns the size used: 0 for none, or for too long a path.
INLINE u64 describe_executable(char *out, struct task_struct *task)
{
    struct file *file = BPF_CORE_READ(task, mm, exe_file);
    if (!file)
        return 0;
    struct dentry *root = BPF_CORE_READ(task, fs, root.dentry);
    struct dentry *dentry = BPF_CORE_READ(file, f_path.dentry);
    struct mount *mount = (void *)BPF_CORE_READ(file, f_path.mnt) - OFFSET_OF(mount, mnt);
    struct dentry *mount_root = BPF_CORE_READ(mount, mnt.mnt_root);
    u64 size = 0;

#pragma clang loop unroll(disable)
    for (int step = 0; step < MAX_PATH_STEPS; step++) {
        if (dentry == root)
            return size;
        if (dentry == mount_root) {
            struct mount *outer = BPF_CORE_READ(mount, mnt_parent);
            if (outer == mount)
                return size;
            dentry = BPF_CORE_READ(mount, mnt_mountpoint);
            mount = outer;
            mount_root = BPF_CORE_READ(mount, mnt.mnt_root);
            continue;
        }
        // Reading the size back from memory makes every turn of the loop look alike to the verifier.
        u64 grown = size + bpf_probe_read_kernel_str(out + size, NAME_SIZE, BPF_CORE_READ(dentry, d_name.name));
        size = read_word(&grown);
        if (size >= PATH_SIZE)
            return 0;
        struct dentry *parent = BPF_CORE_READ(dentry, d_parent);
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
