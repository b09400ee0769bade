// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Reads a task's identity and namespaces into records.
#pragma once

#include "kernel/kernel.h"
#include "task_records.h"

static __noinline int describe_view(struct process_ref *process, struct task_struct *task)
{
    struct task_struct *leader = AT(task, group_leader), *parent = AT(task, real_parent, group_leader);
    process->start_ns = AT(leader, start_boottime);
    process->parent_start_ns = AT(parent, start_boottime);
    process->pid = AT(task, tgid);
    process->tid = AT(task, pid);
    process->ppid = AT(parent, tgid);
    process->exec_id = AT(task, self_exec_id);
    read_comm(process->comm, task);

    struct upid *inner = innermost(AT(leader, thread_pid));
    process->namespace_pid = READ(inner, nr);
    const struct cred *cred = VIEW(AT(task, real_cred));
    process->uid = AT(cred, uid.val);
    process->gid = AT(cred, gid.val);
    return 0;
}

INLINE void describe_process(struct process_ref *process, struct task_struct *task)
{
    describe_view(process, VIEW(task));
}

INLINE void describe_namespaces(struct namespace_set *set, struct task_struct *view)
{
    struct upid *inner = innermost(AT(view, thread_pid));
    set->inodes[NS_PID] = READ(inner, ns, ns.inum);
    const struct cred *cred = AT(view, real_cred);
    set->inodes[NS_USER] = READ(cred, user_ns, ns.inum);

    struct nsproxy *proxy = VIEW(AT(view, nsproxy));
    set->inodes[NS_CGROUP] = AT(proxy, cgroup_ns, ns.inum);
    set->inodes[NS_IPC] = AT(proxy, ipc_ns, ns.inum);
    set->inodes[NS_MNT] = AT(proxy, mnt_ns, ns.inum);
    set->inodes[NS_NET] = AT(proxy, net_ns, ns.inum);
    set->inodes[NS_PID_FOR_CHILDREN] = AT(proxy, pid_ns_for_children, ns.inum);
    set->inodes[NS_UTS] = AT(proxy, uts_ns, ns.inum);
    bool has_time = HAS(time_namespace, ns);
    set->inodes[NS_TIME] = has_time ? AT(proxy, time_ns, ns.inum) : 0;
    set->inodes[NS_TIME_FOR_CHILDREN] = has_time ? AT(proxy, time_ns_for_children, ns.inum) : 0;
}
