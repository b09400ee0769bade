// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The arguments that the kernel's connect functions share. A kprobe keeps them for the kretprobe, which cannot see
// them.
#pragma once

#include "kernel/kernel.h"

struct connect_call {
    void *socket; // a struct socket or a struct sock, as the function takes it
    const void *address;
    u64 address_size;
};

INLINE struct connect_call connect_arguments(void *regs)
{
    return (struct connect_call){(void *)kprobe_argument(regs, 0), (void *)kprobe_argument(regs, 1),
                                 kprobe_argument(regs, 2)};
}
