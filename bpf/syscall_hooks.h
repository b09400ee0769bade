// SPDX-License-Identifier: GPL-2.0-only OR MIT
// For variants of last resort, which hook every syscall on the machine and pick out a few.
#pragma once

#include "kernel.h"

#define SYSCALL_SLOTS 512

// The agent marks the wanted syscalls, by this architecture's numbers, with a non-zero role.
const volatile u8 syscall_roles[SYSCALL_SLOTS] = {};

INLINE u8 syscall_role(u64 number)
{
    OPAQUE(number);
    if (number >= SYSCALL_SLOTS)
        return 0;
    u8 role = syscall_roles[number];
    return role && !in_32_bit_syscall() ? role : 0;
}
