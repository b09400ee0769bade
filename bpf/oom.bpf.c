// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Kills by the OOM killer. The killer sends SIGKILL and marks its victim without leaving the CPU in between. It also
// marks tasks that were dying anyway, and those get no signal, so only the pair is a kill.
#include "events.h"

#define SIGKILL 9
#define SEND_SIG_PRIV 1

struct kill {
    struct task_struct *sender, *victim;
};
MAP(last_kill, PERCPU_ARRAY, u32, struct kill, 1);

// The kernel runs one OOM killer at a time.
struct oom_call {
    struct task_struct *caller;
    struct oom_control *control;
};
MAP(oom_call, ARRAY, u32, struct oom_call, 1);
EXPORT(struct, oom_record);

INLINE int note_call(struct oom_control *control)
{
    struct oom_call *call = first_slot(&oom_call);
    if (call)
        *call = (struct oom_call){current_task(), control};
    return 0;
}

SEC("fentry/out_of_memory")
int BPF_PROG(fentry_oom, struct oom_control *control)
{
    return note_call(control);
}

SEC("kprobe/out_of_memory")
int kprobe_oom(void *regs)
{
    return note_call((void *)kprobe_argument(regs, 0));
}

SEC("raw_tp/signal_generate")
int BPF_PROG(on_kill, int signal, u64 info, struct task_struct *victim)
{
    struct kill *kill = signal == SIGKILL && info == SEND_SIG_PRIV ? first_slot(&last_kill) : NULL;
    if (kill)
        *kill = (struct kill){current_task(), victim};
    return 0;
}

INLINE void describe_limit(struct oom_record *record)
{
    record->limit_pages = record->usage_pages = record->limit_cgroup_id = ABSENT;
    struct oom_call *call = first_slot(&oom_call);
    if (!call || call->caller != current_task())
        return;
    struct oom_control *control = call->control;
    struct mem_cgroup *memory = READ(control, memcg);
    if (memory) {
        record->limit_pages = READ(memory, memory.max);
        record->usage_pages = READ(memory, memory.usage.counter);
        record->limit_cgroup_id = cgroup_id(READ(memory, css.cgroup));
    } else {
        record->limit_pages = READ(control, totalpages);
        record->limit_cgroup_id = 0;
    }
}

// The tracepoint passes the task on some kernels and its pid on others.
SEC("raw_tp/mark_victim")
int BPF_PROG(on_victim, u64 task_or_pid)
{
    struct kill *kill = first_slot(&last_kill);
    if (!kill || kill->sender != current_task())
        return 0;
    struct task_struct *victim = kill->victim;
    if (task_or_pid != (u64)victim && task_or_pid != (u64)READ(victim, pid))
        return 0;
    kill->sender = NULL;

    struct oom_record *record = reserve_task_event(RECORD_OOM_KILL, victim, sizeof(*record));
    if (!record)
        return 0;
    struct mm_struct *mm = READ(victim, mm);
    record->anonymous_pages = rss_pages(mm, RSS_ANONYMOUS);
    record->rss_pages = record->anonymous_pages + rss_pages(mm, RSS_FILE) + rss_pages(mm, RSS_SHARED);
    describe_limit(record);
    finish_event(record);
    return 0;
}
