// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Namespace changes. The calls' flags are not trusted: all namespaces are read before and after, and compared.
#include "records.h"
#include "shared/calls.h"
#include "shared/events.h"

MAP(ns_at_entry, HASH, u64, struct namespace_set, 4096);
EXPORT(enum, namespace_type);

INLINE void report(enum namespace_reason reason, const struct namespace_set *before, const struct namespace_set *after,
                   struct task_struct *task)
{
    u32 difference = 0;
#pragma unroll
    for (int type = 0; type < NS_TYPES; type++)
        difference |= before->inodes[type] ^ after->inodes[type];
    struct namespace_record *record =
        difference ? reserve_task_event(RECORD_NAMESPACE_CHANGE, task, sizeof(*record)) : NULL;
    if (!record)
        return;
    record->reason = reason;
    record->before = *before;
    record->after = *after;
    finish_event(record);
}

INLINE int before_call(void)
{
    struct task_struct *task = current_task();
    struct namespace_set before;
    if (!observed_task(task))
        return 0;
    // The kernel drops the return hook of a call that is asleep when any program is attached to it or detached.
    if (recall(&ns_at_entry))
        count_drop(LOST_OLDER_CALL);
    describe_namespaces(&before, VIEW(task));
    remember(&ns_at_entry, &before);
    return 0;
}

INLINE int after_call(enum namespace_reason reason)
{
    struct namespace_set *before = recall(&ns_at_entry);
    if (!before)
        return 0;
    struct namespace_set after;
    describe_namespaces(&after, current_view());
    report(reason, before, &after, current_task());
    forget(&ns_at_entry);
    return 0;
}

HOT_HOOK("raw_tp/sched_process_fork", on_clone, void *current, struct task_struct *task)
{
    struct task_struct *creator = current_view(), *child = VIEW(task);
    const struct cred *cred = AT(creator, real_cred);
    struct pid *pid = AT(creator, thread_pid);
    if (AT(creator, nsproxy) == AT(child, nsproxy) && READ(cred, user_ns) == AT(child, real_cred, user_ns) &&
        READ(pid, level) == AT(child, thread_pid, level))
        return 0;
    struct namespace_set before, after;
    describe_namespaces(&before, creator);
    describe_namespaces(&after, child);
    report(REASON_CLONE, &before, &after, task);
    return 0;
}

#define AROUND(name, function, reason)                                                                                 \
    HOOK("fentry/" #function, fentry_##name)                                                                           \
    {                                                                                                                  \
        return before_call();                                                                                          \
    }                                                                                                                  \
    HOOK("fexit/" #function, fexit_##name)                                                                             \
    {                                                                                                                  \
        return after_call(reason);                                                                                     \
    }                                                                                                                  \
    KPROBE("kprobe/" #function, kprobe_##name)                                                                         \
    {                                                                                                                  \
        return before_call();                                                                                          \
    }                                                                                                                  \
    KPROBE("kretprobe/" #function, kretprobe_##name)                                                                   \
    {                                                                                                                  \
        return after_call(reason);                                                                                     \
    }

// On arm64 the agent attaches the setns programs to that architecture's one entry point.
AROUND(unshare, ksys_unshare, REASON_UNSHARE)
AROUND(setns, __x64_sys_setns, REASON_SETNS)
AROUND(setns32, __ia32_sys_setns, REASON_SETNS)
AROUND(exec, exec_task_namespaces, REASON_EXEC)

// Comes after the waits of unshare and setns. An exec gets here too, and an exit with no new namespaces.
INLINE int switching(struct task_struct *task, u64 new)
{
    return !new || READ_BITS(task, in_execve) || recall(&ns_at_entry) ? 0 : missed_older_call();
}

HOOK("fentry/switch_task_namespaces", fentry_switch, struct task_struct *task, u64 new)
{
    return switching(task, new);
}

KPROBE("kprobe/switch_task_namespaces", kprobe_switch)
{
    return switching((void *)kprobe_argument(regs, 0), kprobe_argument(regs, 1));
}

// The exec can no longer return, and all that it will do is enter the time namespace meant for children.
HOT_HOOK("raw_tp/sched_prepare_exec", before_exec, struct task_struct *task)
{
    struct task_struct *view = current_view();
    struct nsproxy *proxy = VIEW(AT(view, nsproxy));
    if (!HAS(time_namespace, ns) || AT(proxy, time_ns) == AT(proxy, time_ns_for_children))
        return 0;
    struct namespace_set before;
    describe_namespaces(&before, view);
    struct namespace_set after = before;
    after.inodes[NS_TIME] = before.inodes[NS_TIME_FOR_CHILDREN];
    report(REASON_EXEC, &before, &after, task);
    return 0;
}

ROUTED(sys_enter, namespace_enter)
{
    return in_32_bit_syscall() ? 0 : before_call();
}

INLINE int after_syscall(enum namespace_reason reason, long result)
{
    if (recall(&ns_at_entry))
        return after_call(reason);
    return result != 0 || in_32_bit_syscall() ? 0 : missed_older_call();
}

ROUTED(sys_exit, unshare_exit, void *regs, long result)
{
    return after_syscall(REASON_UNSHARE, result);
}

ROUTED(sys_exit, setns_exit, void *regs, long result)
{
    return after_syscall(REASON_SETNS, result);
}
