// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What tells a file, as it is now, from every other.
#pragma once

#include "kernel/kernel.h"

// The agent compares these as bytes, so there is no padding.
struct file_identity {
    // Devices' numbers are soon used again. This tells apart what has had the same one.
    u64 volume;
    u64 inode;
    u64 size;
    u64 changed_seconds;
    u32 changed_ns;
    u32 device;
    u64 generation;
};
EXPORT(struct, file_identity);

// An overlay's own inode has only copies of the times, and no generation.
INLINE struct inode *written_inode(struct inode *inode)
{
    return upper_inode(inode) ?: inode;
}

INLINE void read_change_time(struct file_identity *identity, struct inode *inode)
{
    // The highest bit is a flag.
    const u32 nanoseconds = ~0U >> 1;
    if (HAS(inode, i_ctime_sec)) {
        identity->changed_seconds = READ(inode, i_ctime_sec);
        identity->changed_ns = READ(inode, i_ctime_nsec) & nanoseconds;
        return;
    }
    void *time = untyped(inode);
    if (HAS(inode___private_time, __i_ctime))
        time += OFFSET_OF(inode___private_time, __i_ctime);
    else
        time += OFFSET_OF(inode___public_time, i_ctime);
    identity->changed_seconds = read_word(time);
    identity->changed_ns = read_word(time + sizeof(u64));
}

INLINE void identify_file(struct file_identity *identity, struct file *file)
{
    struct inode *shown = READ(file, f_path.dentry, d_inode), *inode = written_inode(shown);
    struct super_block *volume = READ(shown, i_sb);
    struct inode *root = written_inode(READ(volume, s_root, d_inode));
    identity->volume = READ(root, i_ino) + ((u64)READ(root, i_generation) << 32);
    if (HAS(gendisk___numbered, diskseq)) {
        struct block_device___disk *device = READ(volume, s_bdev);
        struct gendisk___numbered *disk = READ(device, bd_disk);
        identity->volume += READ(disk, diskseq) << 16;
    }
    identity->device = READ(volume, s_dev);
    identity->inode = READ(inode, i_ino);
    identity->generation = READ(inode, i_generation);
    identity->size = READ(inode, i_size);
    read_change_time(identity, inode);
}
