// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the oom probe sends.
#pragma once

#include "shared/header.h"

struct oom_record {
    struct record_header header;
    u64 rss_pages;
    u64 anonymous_pages;
    u64 limit_pages;
    u64 usage_pages;
    // 0 when the machine ran out.
    u64 limit_cgroup_id;
};
EXPORT(struct, oom_record);
