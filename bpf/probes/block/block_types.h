// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The kernel fields of block devices and requests, declared as in kernel_types.h.
#pragma once

#include "kernel/cgroup_types.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct blkcg {
    struct cgroup_subsys_state css;
};
struct blkcg_gq {
    struct blkcg *blkcg;
};
struct bio {
    struct blkcg_gq *bi_blkg;
};
struct gendisk {
    char disk_name[32];
};
struct request_queue {
    struct gendisk *disk;
};
struct request {
    struct request_queue *q;
    struct gendisk *rq_disk;
    struct bio *bio;
    unsigned int cmd_flags, __data_len;
    u64 start_time_ns;
    // Pointers to types that differ between kernels, and are only compared with NULL.
    void *part, *end_io, *end_io_data;
};

#pragma clang attribute pop
