// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Programs that tests run on crafted input. test/support/bpf-unit.js has the other half.
#pragma once

#include "kernel/base.h"

// Starts a program. The test fills in a struct NAME_io, which the program gets as `io`, and reads it back afterwards.
#define UNIT(name)                                                                                                     \
    MAP(name##_io, ARRAY, u32, struct name##_io, 1);                                                                   \
    INLINE void name##_body(struct name##_io *io);                                                                     \
    SEC("raw_tp") int name(void *context)                                                                              \
    {                                                                                                                  \
        struct name##_io *io = first_slot(&name##_io);                                                                 \
        if (io)                                                                                                        \
            name##_body(io);                                                                                           \
        return io != NULL;                                                                                             \
    }                                                                                                                  \
    INLINE void name##_body(struct name##_io *io)
