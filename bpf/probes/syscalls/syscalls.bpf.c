// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Syscalls by cgroup and number. They are counted on entry, because some never return.
#include "shared/counters.h"
#include "shared/hooks.h"
#include "shared/scope.h"

// Numbers beyond every table, for 32-bit calls and for nonsense.
enum syscall_group {
    SYSCALL_32_BIT = 1022,
    SYSCALL_INVALID = 1023,
};
EXPORT(enum, syscall_group);
// The kernel's own codes for a call that it will restart or turn into EINTR.
#define FIRST_RESTART_CODE 512

// When set, only the cgroups in `chosen_cgroups` and those below them are counted.
const volatile bool only_chosen = false;
MAP(chosen_cgroups, HASH, u64, u64, 1);

struct syscall_key {
    u64 cgroup_id;
    u64 number;
};
struct syscall_totals {
    u64 calls;
    u64 errors;
    u64 total_ns;
};
MAP(syscall_totals, HASH, struct syscall_key, struct syscall_totals, 1);

struct open_call {
    struct syscall_key key;
    // 0 between calls.
    u64 start_ns;
};
// By thread. Entries stay between calls and go when the thread does.
MAP(open_calls, HASH, u64, struct open_call, 65536);

INLINE bool is_chosen(struct cgroup *cgroup)
{
#pragma clang loop unroll(disable)
    for (int depth = 0; depth <= MAX_DEPTH && cgroup; depth++) {
        u64 id = cgroup_id(cgroup);
        if (bpf_map_lookup_elem(&chosen_cgroups, &id))
            return true;
        cgroup = cgroup_parent(cgroup);
    }
    return false;
}

HOOK("raw_tp/sys_enter", on_enter, void *regs, u64 number)
{
    u64 task = bpf_get_current_task();
    struct cgroup *cgroup = task_cgroup((void *)task);
    if (!in_scope(cgroup) || (only_chosen && !is_chosen(cgroup)))
        return 0;
    struct syscall_key key = {cgroup_id(cgroup), number < SYSCALL_32_BIT ? number : SYSCALL_INVALID};
    if (in_32_bit_syscall())
        key.number = SYSCALL_32_BIT;
    struct syscall_totals *totals = entry_for(&syscall_totals, &key, FULL_SYSCALLS);
    if (!totals)
        return 0;
    ADD(totals->calls, 1);
    struct open_call *call = entry_for(&open_calls, &task, FULL_SYSCALLS);
    if (call)
        *call = (struct open_call){key, bpf_ktime_get_ns()};
    return 0;
}

HOOK("raw_tp/sys_exit", on_return, void *regs, long result)
{
    u64 task = bpf_get_current_task();
    struct open_call *call = bpf_map_lookup_elem(&open_calls, &task);
    if (!call || !call->start_ns)
        return 0;
    u64 elapsed = bpf_ktime_get_ns() - call->start_ns;
    call->start_ns = 0;
    struct syscall_totals *totals = entry_for(&syscall_totals, &call->key, FULL_SYSCALLS);
    if (!totals)
        return 0;
    ADD(totals->total_ns, elapsed);
    if (result < 0 && result > -FIRST_RESTART_CODE)
        ADD(totals->errors, 1);
    return 0;
}

HOOK("raw_tp/sched_process_exit", on_thread_exit, u64 task)
{
    bpf_map_delete_elem(&open_calls, &task);
    return 0;
}
