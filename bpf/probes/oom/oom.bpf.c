// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Kills by the OOM killer. The killer sends SIGKILL and then marks its victim. It also marks tasks that were dying
// anyway, and those get no signal, so only the pair is a kill.
#include "records.h"
#include "shared/calls.h"
#include "shared/events.h"
#include "shared/resident.h"
#include "shared/usage.h"

#define SIGKILL 9
#define SEND_SIG_PRIV 1

// The last task that each sender has killed in the kernel's name. Other senders than the OOM killer leave theirs here.
MAP(last_kills, LRU_HASH, u64, u64, 1024);

// The kernel runs one OOM killer at a time, so its hooks need no copies.
struct oom_call {
    struct task_struct *caller;
    struct oom_control *control;
};
MAP(oom_call, ARRAY, u32, struct oom_call, 1);

INLINE int note_call(struct oom_control *control)
{
    struct oom_call *call = first_slot(&oom_call);
    if (call)
        *call = (struct oom_call){current_task(), control};
    return 0;
}

SINGLE("fentry/out_of_memory", fentry_oom, struct oom_control *control)
{
    return note_call(control);
}

KPROBE("kprobe/out_of_memory", kprobe_oom)
{
    return note_call((void *)kprobe_argument(regs, 0));
}

HOT_HOOK("raw_tp/signal_generate", on_kill, int signal, u64 info, struct task_struct *victim)
{
    if (signal == SIGKILL && info == SEND_SIG_PRIV)
        remember(&last_kills, &victim);
    return 0;
}

// Each CPU holds back up to some dozen pages, which can be all that a small process has. Not static, so that the
// verifier follows the loop once.
__noinline int held_back(u64 per_cpu)
{
    int pages = 0;
    for (u32 cpu = 0; cpu < possible_cpus; cpu++) {
        u64 offset = cpu_offset(cpu);
        if (offset)
            pages += (s32)read_word((void *)per_cpu + offset);
    }
    return pages;
}

INLINE u64 rss_pages(struct mm_struct *mm, enum rss_kind kind)
{
    s64 pages = reported_pages(mm, kind);
    if (!bpf_core_type_exists(struct mm_rss_stat) && HAS(percpu_counter, counters))
        pages += held_back(read_word((void *)rss_counter(mm, kind) + OFFSET_OF(percpu_counter, counters)));
    return pages > 0 ? pages : 0;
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
SINGLE("raw_tp/mark_victim", on_victim, u64 task_or_pid)
{
    struct task_struct **killed = recall(&last_kills);
    if (!killed)
        return 0;
    struct task_struct *victim = *killed;
    if (task_or_pid != (u64)victim && task_or_pid != (u64)READ(victim, pid))
        return 0;
    forget(&last_kills);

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
