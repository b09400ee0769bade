// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the namespace probe sends.
#pragma once

#include "shared/task_records.h"

enum namespace_reason {
    REASON_CLONE,
    REASON_UNSHARE,
    REASON_SETNS,
    REASON_EXEC,
};

struct namespace_record {
    struct record_header header;
    enum namespace_reason reason;
    struct namespace_set before;
    struct namespace_set after;
};
EXPORT(struct, namespace_record);
