// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the bpf probe sends.
#pragma once

#include "shared/header.h"

struct bpf_program_record {
    struct record_header header;
    u32 id;
    u32 type;
    char name[16];
};
