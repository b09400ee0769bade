// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The life of processes, and changes to who they are.
#include "records.h"
#include "shared/calls.h"
#include "shared/draft_events.h"

#define PF_IO_WORKER 0x10
#define PF_KTHREAD 0x200000
#define SIGNAL_GROUP_EXIT 0x4
#define SIGNAL_UNKILLABLE 0x40
#define PTRACE_ATTACH 16
#define PTRACE_SEIZE 0x4206
// QUIT, ILL, TRAP, ABRT, BUS, FPE, SEGV, XCPU, XFSZ and SYS.
#define CORE_SIGNALS (0x1f8U | 1U << 11 | 1U << 24 | 1U << 25 | 1U << 31)

const volatile bool capture_args = true;
// Whether sched_process_exit has a second argument, which is true for just one thread of a process.
const volatile bool exit_tells_last = false;

EXPORT(struct, arrival_record);
EXPORT(enum, namespace_type);
_Static_assert(sizeof(struct exec_record) <= DRAFT_SIZE, "an exec must fit a draft");

HOOK("raw_tp/sched_process_exec", on_exec, struct task_struct *task, int old_pid, struct linux_binprm *binary)
{
    struct draft *draft = draft_task_event(RECORD_EXEC, task, __builtin_offsetof(struct exec_record, text));
    if (!draft)
        return 0;
    struct exec_record *record = (void *)draft->record;
    describe_namespaces(&record->namespaces, task);
    record->executable_size = append_executable(draft, task);
    u32 filename_start = draft->size;
    append_text(draft, READ(binary, filename));
    record->filename_size = draft->size - filename_start;

    struct mm_struct *mm = READ(task, mm);
    u64 start = READ(mm, arg_start), whole = READ(mm, arg_end) - start;
    u64 args_size = capture_args ? whole : 0;
    OPAQUE(args_size);
    if (args_size > ARGS_SIZE)
        args_size = ARGS_SIZE;
    char *args = draft_end(draft, ARGS_SIZE);
    if (!args || read_user(args, args_size, (void *)start))
        args_size = 0;
    record->args_size = args_size;
    record->args_truncated = args_size < whole;
    draft->size += args_size;
    send_draft(draft);
    return 0;
}

HOOK("raw_tp/sched_process_fork", on_fork, struct task_struct *creator, struct task_struct *child)
{
    if (READ(child, pid) != READ(child, tgid))
        return 0;
    struct draft *draft = draft_task_event(RECORD_FORK, child, ARRIVAL_START);
    if (!draft)
        return 0;
    complete_arrival(draft, child)->creator_tid = bpf_get_current_pid_tgid();
    send_draft(draft);
    return 0;
}

struct process_key {
    u64 start_ns;
    u64 pid;
};
MAP(reported_exits, LRU_HASH, struct process_key, u8, 4096);

// Threads that end together can each find that none is left alive. The first to say so in the map reports the exit.
INLINE bool first_to_report(struct task_struct *leader, struct signal_struct *signal)
{
    const long already_there = -17;
    struct process_key key = {READ(leader, start_boottime), READ(leader, tgid)};
    if (READ(signal, nr_threads) == 1)
        return !bpf_map_lookup_elem(&reported_exits, &key);
    return (int)bpf_map_update_elem(&reported_exits, &key, zeros, BPF_NOEXIST) != already_there;
}

HOOK("raw_tp/sched_process_exit", on_exit, struct task_struct *task)
{
    struct signal_struct *signal = READ(task, signal);
    if (exit_tells_last ? !(u8)ctx[1] : READ(signal, live.counter) != 0)
        return 0;
    struct task_struct *leader = READ(task, group_leader);
    u64 cgroup = observed_task(task);
    if (!cgroup || (!exit_tells_last && !first_to_report(leader, signal)))
        return 0;
    struct exit_record *record = reserve_event(RECORD_EXIT, cgroup, sizeof(*record));
    if (!record)
        return 0;
    describe_process(&record->header.process, leader);
    bool as_group = READ(signal, flags) & SIGNAL_GROUP_EXIT;
    record->wait_status = as_group ? READ(signal, group_exit_code) : READ(leader, exit_code);
    finish_event(record);
    return 0;
}

HOOK("raw_tp/task_rename", on_rename, struct task_struct *task, const char *comm)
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

INLINE void read_ids(struct ids *ids, const struct cred *cred)
{
    ids->user = (struct id_set){READ(cred, uid.val), READ(cred, euid.val), READ(cred, suid.val), READ(cred, fsuid.val)};
    ids->group =
        (struct id_set){READ(cred, gid.val), READ(cred, egid.val), READ(cred, sgid.val), READ(cred, fsgid.val)};
}

INLINE void read_current_ids(struct ids *ids)
{
    struct task_struct *task = current_task();
    read_ids(ids, READ(task, real_cred));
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
    read_comm(record->target_comm, target);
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
HOOK("raw_tp/sched_prepare_exec", exec_creds, struct task_struct *task, struct linux_binprm *binary)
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
