// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Execs.
#pragma once

#include "ancestors.h"
#include "shared/draft_events.h"

const volatile bool capture_args = true;
const volatile bool identify_files = false;

struct mark_key {
    u64 cgroup;
    u64 mark;
};
MAP(marked_execs, HASH, struct mark_key, u64, 1);
// Only the agent writes this one. As a map, it is kept and swept like the others.
MAP(unknown_digests, HASH, u64, u64, 1);

_Static_assert(sizeof(struct exec_record) + PATH_MAX <= DRAFT_SIZE, "an exec and one more name must fit a draft");

__noinline int count_mark(u64 cgroup, u32 mark)
{
    struct mark_key key = {cgroup, mark};
    u64 *count = entry_for(&marked_execs, &key, FULL_MARKED_EXECS);
    if (count)
        ADD(*count, 1);
    return 0;
}

INLINE void append_args(struct draft *draft, struct mm_struct *mm_view)
{
    struct exec_record *record = (void *)draft->record;
    u64 start = AT(mm_view, arg_start), whole = AT(mm_view, arg_end) - start;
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
}

// Each of these is verified by itself, so that the ways through them do not multiply.

__noinline int append_command(u32 slot, u64 binary)
{
    struct draft *draft = draft_in(slot);
    if (!draft)
        return 0;
    struct exec_record *record = (void *)draft->record;
    const char *filename = READ((struct linux_binprm *)binary, filename);
    u32 start = draft->size;
    append_text(draft, filename);
    record->filename_size = draft->size - start;
    record->is_script = READ((struct linux_binprm *)binary, interp) != filename;
    struct task_struct *view = current_view();
    append_args(draft, VIEW(AT(view, mm)));
    return 0;
}

// Returns the size that it added.
__noinline int append_file(u32 slot)
{
    struct draft *draft = identify_files ? draft_in(slot) : NULL;
    struct exec_file *file = draft ? (void *)draft_end(draft, sizeof(*file)) : NULL;
    if (!file)
        return 0;
    struct task_struct *task = current_task();
    identify_file(&file->identity, READ(task, mm, exe_file));
    file->eldest_pid = READ(eldest_beside(task), tgid);
    file->init_pid = READ(innermost_pid(task), ns, child_reaper, tgid);
    draft->size += sizeof(*file);
    return sizeof(*file);
}

HOT_HOOK("raw_tp/sched_process_exec", on_exec, struct task_struct *task, int old_pid, struct linux_binprm *binary)
{
    struct task_struct *view = current_view();
    u64 cgroup = observed_view(view);
    if (!cgroup)
        return 0;
    u32 marks = marks_of((u64)task);
#pragma unroll
    for (u32 mark = 0; mark < PROCESS_MARKS; mark++)
        if (marks >> mark & 1)
            count_mark(cgroup, mark);
    struct draft *draft = draft_event(RECORD_EXEC, cgroup, view, __builtin_offsetof(struct exec_record, text));
    if (!draft)
        return 0;
    struct exec_record *record = (void *)draft->record;
    describe_namespaces(&record->namespaces, view);
    record->marks = marks;
    record->capabilities = read_word(untyped(AT(view, real_cred)) + OFFSET_OF(cred, cap_effective));
    record->executable_size = append_executable(draft, view);
    append_command(draft->slot, (u64)binary);
    record->cwd_size = append_working_directory(draft, view);
    record->file_size = identify_files ? append_file(draft->slot) : 0;
    append_ancestors(draft->slot);
    send_draft(draft);
    return 0;
}
