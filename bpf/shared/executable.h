// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Adds the paths of a task's executable and working directory to a draft.
#pragma once

#include "drafts.h"
#include "marks.h"

#define MOUNT_OF(vfsmount) ((u64)untyped(vfsmount) - OFFSET_OF(mount, mnt))

#define SHORT_NAME 32

// As append_text. Where a read is a load, a short name is copied by words, which spares three calls and a loop.
INLINE void append_name(struct draft *draft, struct dentry *dentry)
{
    const void *name = READ(dentry, d_name.name);
#ifdef DIRECT_READS
    u64 length = READ(dentry, d_name.len);
    char *end = draft_end(draft, SHORT_NAME);
    OPAQUE(length);
    if (end && length < SHORT_NAME) {
        name = untyped(name);
#pragma unroll
        for (u32 done = 0; done < SHORT_NAME; done += sizeof(u64))
            if (done < length)
                *(u64 *)(end + done) = read_word(name + done);
        end[length] = 0;
        draft->size += length;
        return;
    }
#endif
    append_text(draft, name);
}

__noinline int path_step(u32 slot)
{
    struct draft *draft = draft_in(slot);
    if (!draft)
        return TOO_LONG;
    struct path_walk *walk = &draft->walk;
    struct dentry *dentry = (void *)walk->dentry;
    struct mount *mount = (void *)walk->mount;
    if (walk->dentry == walk->root_dentry && walk->mount == walk->root_mount)
        return DONE;
    if (dentry == READ(mount, mnt.mnt_root)) {
        walk->dentry = (u64)READ(mount, mnt_mountpoint);
        walk->mount = (u64)READ(mount, mnt_parent);
        return walk->mount == (u64)mount ? DONE : GOES_ON;
    }
    append_name(draft, dentry);
    // Keeps the NUL.
    if (++draft->size > walk->limit)
        return TOO_LONG;
    walk->dentry = (u64)READ(dentry, d_parent);
    return walk->dentry == (u64)dentry ? DONE : GOES_ON;
}

REPEATEDLY(path_steps, path_step)
REPEATEDLY(walk_path, path_steps)

// Returns the size of the path that began at `start`: 0 if it was too long. The root is one empty name.
INLINE u32 finish_path(struct draft *draft, u32 start, enum progress progress)
{
    if (progress != DONE) {
        draft->size = start;
    } else if (draft->size == start) {
        char *end = draft_end(draft, 1);
        if (end)
            *end = 0;
        draft->size++;
    }
    return draft->size - start;
}

// `path` is the address of a struct path, and `limit` the most that the draft's size may become.
__noinline int append_path(u32 slot, u64 task, u64 path, u32 limit)
{
    struct draft *draft = draft_in(slot);
    struct fs_struct *view = READ((struct task_struct *)task, fs);
    if (!draft || !view)
        return 0;
    u32 start = draft->size;
    draft->walk = (struct path_walk){
        .dentry = (u64)READ((struct path *)path, dentry),
        .mount = MOUNT_OF(READ((struct path *)path, mnt)),
        .root_dentry = (u64)READ(view, root.dentry),
        .root_mount = MOUNT_OF(READ(view, root.mnt)),
        .limit = limit,
    };
    return finish_path(draft, start, walk_path(slot));
}

// Returns the size that it added: 0 if there is no executable, or if its path does not fit.
INLINE u32 append_executable_within(struct draft *draft, struct task_struct *task, u32 limit)
{
    void *file = untyped(READ(task, mm, exe_file));
    return file ? append_path(draft->slot, (u64)task, (u64)file + OFFSET_OF(file, f_path), limit) : 0;
}

INLINE u32 append_executable(struct draft *draft, struct task_struct *task)
{
    return append_executable_within(draft, task, draft->size + PATH_MAX);
}

INLINE u32 append_working_directory(struct draft *draft, struct task_struct *task)
{
    u64 path = (u64)untyped(READ(task, fs)) + OFFSET_OF(fs_struct, pwd);
    return append_path(draft->slot, (u64)task, path, draft->size + PATH_MAX);
}

#define ARRIVAL_START __builtin_offsetof(struct arrival_record, executable)

// Completes an arrival_record.
INLINE struct arrival_record *complete_arrival(struct draft *draft, struct task_struct *task)
{
    struct arrival_record *record = (void *)draft->record;
    record->executable_size = append_executable(draft, task);
    record->marks = marks_of((u64)task);
    return record;
}
