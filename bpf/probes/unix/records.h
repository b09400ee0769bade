// SPDX-License-Identifier: GPL-2.0-only OR MIT
// What the unix probe sends.
#pragma once

#include "shared/header.h"

#define UNIX_PATH_SIZE 108

struct unix_record {
    struct record_header header;
    u32 peer_pid;
    u16 type;
    u8 path_size;
    u8 bound_path_size;
    char path[UNIX_PATH_SIZE];
    char bound_path[UNIX_PATH_SIZE];
};
EXPORT(struct, unix_record);
