// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Signals that end or stop a process, or ask it to end. The sender holds the target's signal lock at the tracepoint, so
// what is noted here is there before the target can act on the signal.
#pragma once

#include "records.h"
#include "shared/draft_events.h"

#define PF_EXITING 0x4
#define SIGNAL_GROUP_EXIT 0x4
#define SIGNAL_OF(status) ((status)&0x7f)

#define SIGHUP 1
#define SIGKILL 9
#define SIGSTOP 19
#define BIT_OF(signal) (1ULL << (((signal)-1) & 63))
// CHLD, CONT, URG and WINCH.
#define HARMLESS_SIGNALS (BIT_OF(17) | BIT_OF(18) | BIT_OF(23) | BIT_OF(28))
// STOP, TSTP, TTIN and TTOU.
#define STOP_SIGNALS (BIT_OF(SIGSTOP) | BIT_OF(20) | BIT_OF(21) | BIT_OF(22))
// INT, QUIT and TERM.
#define REQUESTS_TO_END (BIT_OF(2) | BIT_OF(3) | BIT_OF(15))

// In place of a signal's details.
#define SEND_SIG_NOINFO 0
#define SEND_SIG_PRIV 1
#define SI_TIMER (-2)
#define LARGEST_STACK (1 << 15)

enum signal_result {
    RESULT_IGNORED = 1,
    RESULT_ALREADY_PENDING = 2,
    RESULT_NOT_QUEUED = 3,
};

struct signal_key {
    u64 start_ns;
    u32 pid;
    u32 signal;
};
// Who last sent a process each signal of which it may die.
MAP(last_senders, LRU_HASH, struct signal_key, struct sender, 1);

INLINE struct signal_key signal_key_of(struct task_struct *leader_view, u32 signal)
{
    return (struct signal_key){AT(leader_view, start_boottime), AT(leader_view, tgid), signal};
}

INLINE bool is_task_locked(struct task_struct *task)
{
    void *lock = untyped(task) + OFFSET_OF(task_struct, alloc_lock);
    if (HAS(spinlock___realtime, lock))
        return read_word(lock + OFFSET_OF(spinlock___realtime, lock.owner));
    return (u32)read_word(lock);
}

#define OWN_DOING (-1)

// Returns a member of enum signal_source, or OWN_DOING. The kernel sends from whichever task happens to be running.
__noinline int source_of(u32 signal, u64 info, u64 address)
{
    struct task_struct *sender = current_task(), *target = (void *)address;
    u32 flags = READ(sender, flags);
    if (info == SEND_SIG_PRIV && signal == SIGKILL) {
        struct upid *inner = innermost_pid(READ(sender, group_leader));
        if (flags & PF_EXITING)
            return READ(inner, nr) == 1 ? SOURCE_INIT_EXIT : SOURCE_KERNEL;
        // Only the OOM killer holds this lock as it sends. It marks its victim later, when that may have exited.
        return is_task_locked(target) ? SOURCE_OOM_KILLER : SOURCE_KERNEL;
    }
    int code = info > SEND_SIG_PRIV ? READ((struct kernel_siginfo *)info, si_code) : 0;
    // A process can claim to be a timer, but then the details are on its stack.
    if (info == SEND_SIG_PRIV || (code == SI_TIMER && info - (u64)untyped(READ(sender, stack)) >= LARGEST_STACK))
        return SOURCE_KERNEL;
    if (READ(sender, tgid) == READ(target, tgid))
        return OWN_DOING;
    return code > 0 || flags & PF_KTHREAD ? SOURCE_KERNEL : SOURCE_PROCESS;
}

__noinline int effect_of(u32 signal, u64 address, u32 result)
{
    struct task_struct *target = (void *)address;
    if (result == RESULT_IGNORED)
        return EFFECT_IGNORED;
    if (SIGNAL_OF(READ(target, signal, group_exit_code)) == signal && READ(target, signal, flags) & SIGNAL_GROUP_EXIT)
        return EFFECT_ENDS;
    struct k_sigaction *action = untyped(READ(target, sighand)) + OFFSET_OF(sighand_struct, action) +
                                 (u64)(signal - 1) * bpf_core_type_size(struct k_sigaction);
    if (READ(action, sa.sa_handler))
        return EFFECT_HANDLED;
    // While a thread is in sigwait, its mask is set aside.
    u64 blocked = read_word(untyped(target) + OFFSET_OF(task_struct, blocked)) |
                  read_word(untyped(target) + OFFSET_OF(task_struct, real_blocked));
    if (blocked & BIT_OF(signal))
        return EFFECT_BLOCKED;
    return BIT_OF(signal) & STOP_SIGNALS ? EFFECT_STOPS : EFFECT_ENDS;
}

// Adds the names on a cgroup's path, leaf first.
__noinline int cgroup_name_step(u32 slot)
{
    struct draft *draft = draft_in(slot);
    if (!draft)
        return TOO_LONG;
    struct cgroup *cgroup = (void *)draft->walk.dentry;
    draft->walk.dentry = (u64)cgroup_parent(cgroup);
    if (!draft->walk.dentry)
        return DONE;
    append_text(draft, READ(cgroup, kn, name));
    return ++draft->size > draft->walk.limit ? TOO_LONG : GOES_ON;
}
REPEATEDLY(walk_cgroup_names, cgroup_name_step)

INLINE u32 append_cgroup_path(struct draft *draft, struct cgroup *cgroup)
{
    u32 start = draft->size;
    draft->walk = (struct path_walk){.dentry = (u64)cgroup, .limit = start + PATH_MAX};
    return finish_path(draft, start, walk_cgroup_names(draft->slot));
}

INLINE void describe_sender(struct sender *sender, enum signal_source source)
{
    *sender = (struct sender){.source = source};
    if (source != SOURCE_PROCESS && source != SOURCE_INIT_EXIT)
        return;
    struct task_struct *task = current_task();
    describe_process(&sender->process, task);
    sender->cgroup_id = cgroup_id(task_cgroup(task));
}

__noinline int note_sender(u32 signal, u64 target, u32 source)
{
    struct task_struct *view = VIEW((struct task_struct *)target);
    struct signal_key key = signal_key_of(AT(view, group_leader), signal);
    struct sender sender;
    describe_sender(&sender, source);
    if (bpf_map_update_elem(&last_senders, &key, &sender, BPF_ANY))
        count_drop(FULL_SIGNAL_SENDERS);
    return 0;
}

// A sender outside the scope is a stranger to the agent, so the record says all about it.
__noinline int append_sender(u32 slot, u32 source)
{
    struct draft *draft = draft_in(slot);
    if (!draft)
        return 0;
    struct signal_record *record = (void *)draft->record;
    struct task_struct *task = current_task();
    describe_sender(&record->sender, source);
    record->marks = record->executable_size = record->cgroup_path_size = 0;
    if (!record->sender.process.pid)
        return 0;
    record->marks = marks_of((u64)task);
    record->executable_size = append_executable(draft, VIEW(task));
    if (!observed_task(task))
        record->cgroup_path_size = append_cgroup_path(draft, task_cgroup(task));
    return 0;
}

// The signal has been acted on by now, so a target that it ends is dying already: of this signal.
INLINE bool was_dying(struct task_struct *target, u32 signal, u32 result)
{
    struct signal_struct *group = READ(target, signal);
    if (READ(group, live.counter) == 0)
        return true;
    return READ(group, flags) & SIGNAL_GROUP_EXIT &&
           (result == RESULT_IGNORED || SIGNAL_OF(READ(group, group_exit_code)) != signal);
}

HOT_HOOK("raw_tp/signal_generate", on_send, u32 signal, u64 info, struct task_struct *target, int group, u32 result)
{
    u64 bit = BIT_OF(signal);
    if (bit & HARMLESS_SIGNALS || result == RESULT_ALREADY_PENDING || result == RESULT_NOT_QUEUED)
        return 0;
    int source = source_of(signal, info, (u64)target);
    u64 cgroup = source == OWN_DOING ? 0 : observed_task(target);
    if (!cgroup || READ(target, flags) & PF_KTHREAD || was_dying(target, signal, result))
        return 0;
    int effect = effect_of(signal, (u64)target, result);
    bool is_request = bit & REQUESTS_TO_END;
    // A handler often cleans up and then raises the signal again, and a blocked signal strikes when it is let through.
    bool may_kill = effect == EFFECT_HANDLED ? is_request || signal == SIGHUP : effect != EFFECT_IGNORED;
    if (may_kill && !(bit & STOP_SIGNALS))
        note_sender(signal, (u64)target, source);
    if (!is_request && effect != EFFECT_ENDS && effect != EFFECT_STOPS)
        return 0;
    struct draft *draft =
        draft_event(RECORD_SIGNAL, cgroup, VIEW(target), __builtin_offsetof(struct signal_record, text));
    if (!draft)
        return 0;
    struct signal_record *record = (void *)draft->record;
    record->signal = signal;
    record->effect = effect;
    append_sender(draft->slot, source);
    send_draft(draft);
    return 0;
}
