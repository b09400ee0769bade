// SPDX-License-Identifier: GPL-2.0-only OR MIT
// BPF programs coming and going. An unload runs in a kernel worker, so it is reported as its loader's.
#include "records.h"
#include "shared/events.h"

#define BPF_PROG_LOAD 5
#define PERF_BPF_EVENT_PROG_LOAD 1
#define PERF_BPF_EVENT_PROG_UNLOAD 2

// Load records, by program_stats_address.
MAP(bpf_programs, HASH, u64, struct bpf_program_record, 8192);

INLINE void describe_program(struct bpf_program_record *record, struct bpf_prog *program)
{
    record->id = READ(program, aux, id);
    record->type = READ(program, type);
    read_bytes(record->name, sizeof(record->name), untyped(READ(program, aux)) + OFFSET_OF(bpf_prog_aux, name));
}

INLINE void report(enum record_kind kind, struct bpf_program_record *record)
{
    record->header.kind = kind;
    record->header.time_ns = admit(kind, record->header.cgroup_id);
    if (record->header.time_ns)
        send_event(record, sizeof(*record));
}

INLINE int loaded(struct bpf_prog *program)
{
    struct bpf_program_record record = {.header.cgroup_id = observed_task(current_task())};
    if (!record.header.cgroup_id)
        return 0;
    describe_process(&record.header.process, current_task());
    describe_program(&record, program);
    u64 key = program_stats_address(program);
    if (bpf_map_update_elem(&bpf_programs, &key, &record, BPF_ANY))
        count_drop(FULL_BPF_PROGRAMS);
    report(RECORD_BPF_LOAD, &record);
    return 0;
}

// Returns false for a program whose load was not seen.
INLINE bool unloaded(u64 key)
{
    struct bpf_program_record *record = bpf_map_lookup_elem(&bpf_programs, &key);
    if (!record)
        return false;
    report(RECORD_BPF_UNLOAD, record);
    bpf_map_delete_elem(&bpf_programs, &key);
    return true;
}

INLINE int program_event(struct bpf_prog *program, u32 event)
{
    if (event == PERF_BPF_EVENT_PROG_LOAD)
        return loaded(program);
    if (event != PERF_BPF_EVENT_PROG_UNLOAD || unloaded(program_stats_address(program)) || scope_id != TRUE_ROOT_ID)
        return 0;
    struct bpf_program_record record = {.header.cgroup_id = UNATTRIBUTED};
    describe_program(&record, program);
    report(RECORD_BPF_UNLOAD, &record);
    return 0;
}

HOOK("fentry/perf_event_bpf_event", fentry_program, struct bpf_prog *program, u32 event)
{
    return program_event(program, event);
}

KPROBE("kprobe/perf_event_bpf_event", kprobe_program)
{
    return program_event((void *)kprobe_argument(regs, 0), kprobe_argument(regs, 1));
}

// For kernels on which perf_event_bpf_event cannot be traced. A program's subprograms come here too, without an ID.
INLINE int symbol_added(struct bpf_prog *program)
{
    return READ(program, aux, id) ? loaded(program) : 0;
}

HOOK("fentry/bpf_prog_kallsyms_add", fentry_symbol, struct bpf_prog *program)
{
    return symbol_added(program);
}

KPROBE("kprobe/bpf_prog_kallsyms_add", kprobe_symbol)
{
    return symbol_added((void *)kprobe_argument(regs, 0));
}

ROUTED(sys_exit, bpf_exit, void *regs, long fd)
{
    if (in_32_bit_syscall() || fd < 0 || (u32)syscall_argument(regs, 0) != BPF_PROG_LOAD)
        return 0;
    struct bpf_prog *program = descriptor_object(fd);
    return program ? loaded(program) : 0;
}

// Sees the unloads for the variants that have only a hook for loads. Every exec and exit frees per-CPU memory too.
HOT_HOOK("raw_tp/percpu_free_percpu", on_percpu_free, void *base, int offset, u64 address)
{
    struct task_struct *view = current_view();
    if (AT(view, flags) & PF_KTHREAD)
        unloaded(address);
    return 0;
}
