// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Path assembly, from a task and a tree of files that the test lays out in `memory` as the running kernel would.
#include "shared/executable.h"
#include "unit.h"

struct assemble_io {
    // Where `memory` is, and the kernel's offsets.
    u64 address;
    u32 mm, fs, exe_file, f_path, root, path_mnt, path_dentry, d_parent, d_name, name_len;
    u32 mnt, mnt_root, mnt_parent, mnt_mountpoint;

    u64 task;
    // The size of the record before the path, and after it.
    u32 start, end;
    u32 added;
    char record[2 * PATH_MAX];
    u64 memory[32 * 1024];
};

UNIT(assemble)
{
    io->address = (u64)io->memory;
    io->mm = OFFSET_OF(task_struct, mm);
    io->fs = OFFSET_OF(task_struct, fs);
    io->exe_file = OFFSET_OF(mm_struct, exe_file);
    io->f_path = OFFSET_OF(file, f_path);
    io->root = OFFSET_OF(fs_struct, root);
    io->path_mnt = OFFSET_OF(path, mnt);
    io->path_dentry = OFFSET_OF(path, dentry);
    io->d_parent = OFFSET_OF(dentry, d_parent);
    io->d_name = OFFSET_OF(dentry, d_name.name);
    io->name_len = OFFSET_OF(dentry, d_name.len);
    io->mnt = OFFSET_OF(mount, mnt);
    io->mnt_root = OFFSET_OF(mount, mnt.mnt_root);
    io->mnt_parent = OFFSET_OF(mount, mnt_parent);
    io->mnt_mountpoint = OFFSET_OF(mount, mnt_mountpoint);

    struct draft *draft = claim_draft(io->start);
    if (!draft)
        return;
    io->added = append_executable(draft, VIEW((struct task_struct *)io->task));
    io->end = draft->size;
    bpf_probe_read_kernel(io->record, sizeof(io->record), draft->record);
    release_draft(draft);
}
