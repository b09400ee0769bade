// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Adds the path of a task's executable to a draft.
#pragma once

#include "drafts.h"

// Squared, this is enough for the names and the mount crossings of any path up to PATH_MAX.
#define STEPS_AT_ONCE 64

enum progress {
    GOES_ON,
    AT_ROOT,
    TOO_LONG,
};

#define MOUNT_OF(vfsmount) ((u64)untyped(vfsmount) - OFFSET_OF(mount, mnt))

__noinline int path_step(u32 slot)
{
    struct draft *draft = draft_in(slot);
    if (!draft)
        return TOO_LONG;
    struct path_walk *walk = &draft->walk;
    struct dentry *dentry = (void *)walk->dentry;
    struct mount *mount = (void *)walk->mount;
    if (walk->dentry == walk->root_dentry && walk->mount == walk->root_mount)
        return AT_ROOT;
    if (dentry == READ(mount, mnt.mnt_root)) {
        walk->dentry = (u64)READ(mount, mnt_mountpoint);
        walk->mount = (u64)READ(mount, mnt_parent);
        return walk->mount == (u64)mount ? AT_ROOT : GOES_ON;
    }
    append_text(draft, READ(dentry, d_name.name));
    // Keeps the NUL.
    if (++draft->size > walk->limit)
        return TOO_LONG;
    walk->dentry = (u64)READ(dentry, d_parent);
    return walk->dentry == (u64)dentry ? AT_ROOT : GOES_ON;
}

#define REPEATEDLY(name, step)                                                                                         \
    __noinline int name(u32 slot)                                                                                      \
    {                                                                                                                  \
        int progress = GOES_ON;                                                                                        \
        _Pragma("clang loop unroll(disable)") for (int i = 0; i < STEPS_AT_ONCE && progress == GOES_ON; i++)           \
            progress = step(slot);                                                                                     \
        return progress;                                                                                               \
    }
REPEATEDLY(path_steps, path_step)
REPEATEDLY(walk_path, path_steps)

// Returns the size that it added: 0 if there is no executable, or if its path is longer than PATH_MAX.
INLINE u32 append_executable(struct draft *draft, struct task_struct *task)
{
    struct file *file = READ(task, mm, exe_file);
    if (!file)
        return 0;
    u32 start = draft->size;
    draft->walk = (struct path_walk){
        .dentry = (u64)READ(file, f_path.dentry),
        .mount = MOUNT_OF(READ(file, f_path.mnt)),
        .root_dentry = (u64)READ(task, fs, root.dentry),
        .root_mount = MOUNT_OF(READ(task, fs, root.mnt)),
        .limit = start + PATH_MAX,
    };
    if (walk_path(draft->slot) != AT_ROOT)
        draft->size = start;
    return draft->size - start;
}

#define ARRIVAL_START __builtin_offsetof(struct arrival_record, executable)

// Completes an arrival_record.
INLINE struct arrival_record *complete_arrival(struct draft *draft, struct task_struct *task)
{
    struct arrival_record *record = (void *)draft->record;
    record->executable_size = append_executable(draft, task);
    return record;
}
