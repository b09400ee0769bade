// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Which copy of a program handles a call.
#include "shared/hooks.h"
#include "unit.h"

struct take_turn_io {
    u64 address;
    u32 rank;
    u32 handles;
    u64 stand_ins;
};

UNIT(take_turn)
{
    io->handles = is_my_turn((void *)io->address, io->rank);
    io->stand_ins = stand_ins;
}
