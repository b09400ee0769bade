// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The life of processes, and changes to who they are.
#include "exec.h"
#include "exit.h"
#include "shared/calls.h"

#define PF_IO_WORKER 0x10
#define SIGNAL_UNKILLABLE 0x40
#define PTRACE_ATTACH 16
#define PTRACE_SEIZE 0x4206
// QUIT, ILL, TRAP, ABRT, BUS, FPE, SEGV, XCPU, XFSZ and SYS.
#define CORE_SIGNALS (0x1f8U | 1U << 11 | 1U << 24 | 1U << 25 | 1U << 31)

EXPORT(struct, arrival_record);
EXPORT(enum, namespace_type);

HOT_HOOK("raw_tp/sched_process_fork", on_fork, struct task_struct *creator, struct task_struct *child)
{
    struct task_struct *view = VIEW(child);
    if (AT(view, pid) != AT(view, tgid))
        return 0;
    struct draft *draft = draft_task_event(RECORD_FORK, child, ARRIVAL_START);
    if (!draft)
        return 0;
    complete_arrival(draft, child)->creator_tid = bpf_get_current_pid_tgid();
    send_draft(draft);
    return 0;
}

HOT_HOOK("raw_tp/task_rename", on_rename, struct task_struct *task, const char *comm)
{
    if (READ_BITS(task, in_execve) || READ(task, flags) & (PF_KTHREAD | PF_IO_WORKER))
        return 0;
    struct comm_record *record = reserve_task_event(RECORD_COMM_CHANGE, task, sizeof(*record));
    if (!record)
        return 0;
    __builtin_memcpy(record->old_comm, record->header.process.comm, COMM_SIZE);
    read_text(record->header.process.comm, COMM_SIZE, comm);
    finish_event(record);
    return 0;
}

HOOK("raw_tp/signal_deliver", on_signal, u32 signal, void *info, struct k_sigaction *action)
{
    struct task_struct *task = current_task();
    if (signal > 31 || !(CORE_SIGNALS >> signal & 1) || READ(action, sa.sa_handler) ||
        READ(task, signal, flags) & SIGNAL_UNKILLABLE)
        return 0;
    struct coredump_record *record = reserve_task_event(RECORD_COREDUMP, task, sizeof(*record));
    if (!record)
        return 0;
    record->signal = signal;
    finish_event(record);
    return 0;
}

struct id_set {
    u32 real, effective, saved, filesystem;
};
struct ids {
    struct id_set user, group;
};

INLINE void read_ids(struct ids *ids, const struct cred *address)
{
    const struct cred *cred = VIEW(address);
    ids->user = (struct id_set){AT(cred, uid.val), AT(cred, euid.val), AT(cred, suid.val), AT(cred, fsuid.val)};
    ids->group = (struct id_set){AT(cred, gid.val), AT(cred, egid.val), AT(cred, sgid.val), AT(cred, fsgid.val)};
}

INLINE void read_current_ids(struct ids *ids)
{
    struct task_struct *view = current_view();
    read_ids(ids, AT(view, real_cred));
}

INLINE void report_id_set(enum record_kind kind, const struct id_set *old, const struct id_set *new,
                          const struct ids *now)
{
    if (old->real == new->real && old->effective == new->effective && old->saved == new->saved &&
        old->filesystem == new->filesystem)
        return;
    struct id_record *record = reserve_task_event(kind, current_task(), sizeof(*record));
    if (!record)
        return;
    record->header.process.uid = now->user.real;
    record->header.process.gid = now->group.real;
    record->old_real = old->real;
    record->new_real = new->real;
    record->old_effective = old->effective;
    record->new_effective = new->effective;
    finish_event(record);
}

INLINE void report_ids(const struct ids *old, const struct ids *new)
{
    report_id_set(RECORD_UID_CHANGE, &old->user, &new->user, new);
    report_id_set(RECORD_GID_CHANGE, &old->group, &new->group, new);
}

INLINE int report_commit(const struct cred *cred)
{
    struct ids old, new;
    read_current_ids(&old);
    read_ids(&new, cred);
    report_ids(&old, &new);
    return 0;
}

INLINE int report_session(void)
{
    struct record_header *record = reserve_task_event(RECORD_SESSION_CHANGE, current_task(), sizeof(*record));
    if (record)
        finish_event(record);
    return 0;
}

INLINE int report_ptrace(struct task_struct *target, u32 request)
{
    if (request != PTRACE_ATTACH && request != PTRACE_SEIZE)
        return 0;
    struct ptrace_record *record = reserve_task_event(RECORD_PTRACE, current_task(), sizeof(*record));
    if (!record)
        return 0;
    record->target_cgroup_id = cgroup_id(task_cgroup(target));
    record->target_pid = READ(target, tgid);
    record->target_tid = READ(target, pid);
    read_comm(record->target_comm, VIEW(target));
    finish_event(record);
    return 0;
}

HOOK("fentry/commit_creds", fentry_creds, const struct cred *cred)
{
    return report_commit(cred);
}

HOOK("fentry/proc_sid_connector", fentry_session)
{
    return report_session();
}

HOOK("fentry/proc_ptrace_connector", fentry_ptrace, struct task_struct *target, int request)
{
    return report_ptrace(target, request);
}

KPROBE("kprobe/commit_creds", kprobe_creds)
{
    return report_commit((void *)kprobe_argument(regs, 0));
}

KPROBE("kprobe/proc_sid_connector", kprobe_session)
{
    return report_session();
}

KPROBE("kprobe/proc_ptrace_connector", kprobe_ptrace)
{
    return report_ptrace((void *)kprobe_argument(regs, 0), kprobe_argument(regs, 1));
}

// The credentials that an exec is about to take, once it can no longer return.
HOT_HOOK("raw_tp/sched_prepare_exec", exec_creds, struct task_struct *task, struct linux_binprm *binary)
{
    return report_commit(READ(binary, cred));
}

MAP(ids_at_entry, HASH, u64, struct ids, 4096);

ROUTED(sys_enter, ids_enter)
{
    if (in_32_bit_syscall() || !observed_task(current_task()))
        return 0;
    struct ids ids;
    read_current_ids(&ids);
    remember(&ids_at_entry, &ids);
    return 0;
}

ROUTED(sys_exit, ids_exit, void *regs, long result)
{
    struct ids new, *old = recall(&ids_at_entry);
    if (!old)
        return result < 0 || in_32_bit_syscall() ? 0 : missed_older_call();
    read_current_ids(&new);
    report_ids(old, &new);
    forget(&ids_at_entry);
    return 0;
}

ROUTED(sys_exit, setsid_exit, void *regs, long result)
{
    return result > 0 && !in_32_bit_syscall() ? report_session() : 0;
}

ROUTED(sys_exit, ptrace_exit, void *regs, long result)
{
    if (result != 0 || in_32_bit_syscall())
        return 0;
    // A new tracee goes to the head of the tracer's list.
    struct task_struct *task = current_task();
    void *link = READ(task, ptraced.next);
    return report_ptrace(link - OFFSET_OF(task_struct, ptrace_entry), syscall_argument(regs, 0));
}
