// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Reads a task's identity and namespaces into records.
#pragma once

#include "kernel/kernel.h"
#include "task_records.h"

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
