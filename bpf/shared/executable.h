// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Adds the paths of a task's executable and working directory to a draft.
#pragma once

#include "drafts.h"
#include "marks.h"

#define MOUNT_OF(vfsmount) ((u64)untyped(vfsmount) - OFFSET_OF(mount, mnt))

#define SHORT_NAME 32

// As append_text. Where a read is a load, a short name is copied by words, which spares three calls and a loop.
INLINE void append_name(struct draft *draft, struct dentry *view)
{
    const void *name = AT(view, d_name.name);
#ifdef DIRECT_READS
    u64 length = AT(view, d_name.len);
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

INLINE enum progress progress_of(struct path_walk *walk)
{
    return walk->dentry == walk->root_dentry && walk->mount == walk->root_mount ? DONE : GOES_ON;
}

INLINE enum progress leave_mount(struct path_walk *walk)
{
    u64 left = walk->mount;
    struct mount *mount = VIEW((struct mount *)left);
    walk->dentry = (u64)untyped(AT(mount, mnt_mountpoint));
    struct mount *parent = AT(mount, mnt_parent);
    walk->mount = (u64)untyped(parent);
    walk->mount_root = (u64)untyped(AT(parent, mnt.mnt_root));
    return walk->mount == left ? DONE : progress_of(walk);
}

__noinline int path_step(u32 slot)
{
    struct draft *draft = draft_in(slot);
    if (!draft)
        return TOO_LONG;
    struct path_walk *walk = &draft->walk;
    u64 left = walk->dentry;
    if (left == walk->mount_root)
        return leave_mount(walk);
    struct dentry *dentry = VIEW((struct dentry *)left);
    walk->dentry = (u64)untyped(AT(dentry, d_parent));
    append_name(draft, dentry);
    // Keeps the NUL.
    if (++draft->size > walk->limit)
        return TOO_LONG;
    return walk->dentry == left ? DONE : progress_of(walk);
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

// `fs` is the address of a task's fs_struct, `path` that of a struct path, and `limit` the most that the draft's size
// may become.
__noinline int append_path(u32 slot, u64 fs, u64 path, u32 limit)
{
    struct draft *draft = draft_in(slot);
    if (!draft || !fs)
        return 0;
    struct path_walk *walk = &draft->walk;
    struct fs_struct *folders = VIEW((struct fs_struct *)fs);
    walk->root_dentry = (u64)untyped(AT(folders, root.dentry));
    walk->root_mount = MOUNT_OF(AT(folders, root.mnt));
    struct path *leaf = VIEW((struct path *)path);
    struct vfsmount *mount = AT(leaf, mnt);
    walk->dentry = (u64)untyped(AT(leaf, dentry));
    walk->mount = MOUNT_OF(mount);
    walk->mount_root = (u64)untyped(AT(mount, mnt_root));
    walk->limit = limit;

    u32 start = draft->size;
    enum progress progress = progress_of(walk);
    // Nearly every path ends within the first few steps, which spares it a call.
    if (progress == GOES_ON)
        progress = path_steps(slot);
    if (progress == GOES_ON)
        progress = walk_path(slot);
    return finish_path(draft, start, progress);
}

// Returns the size that it added: 0 if there is no executable, or if its path does not fit.
INLINE u32 append_executable_within(struct draft *draft, struct task_struct *view, u32 limit)
{
    struct mm_struct *mm = AT(view, mm);
    u64 file = (u64)untyped(READ(mm, exe_file));
    return file ? append_path(draft->slot, (u64)untyped(AT(view, fs)), file + OFFSET_OF(file, f_path), limit) : 0;
}

INLINE u32 append_executable(struct draft *draft, struct task_struct *view)
{
    return append_executable_within(draft, view, draft->size + PATH_MAX);
}

INLINE u32 append_working_directory(struct draft *draft, struct task_struct *view)
{
    u64 fs = (u64)untyped(AT(view, fs));
    return append_path(draft->slot, fs, fs + OFFSET_OF(fs_struct, pwd), draft->size + PATH_MAX);
}

#define ARRIVAL_START __builtin_offsetof(struct arrival_record, executable)

// Completes an arrival_record.
INLINE struct arrival_record *complete_arrival(struct draft *draft, struct task_struct *task)
{
    struct arrival_record *record = (void *)draft->record;
    record->executable_size = append_executable(draft, VIEW(task));
    record->marks = marks_of((u64)task);
    return record;
}
