// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Bucket choice and the rate limit.
#include "shared/events.h"
#include "unit.h"

#define BOUNDS 6

struct choose_bucket_io {
    u64 value;
    u64 bounds[BOUNDS];
    u32 bucket;
};

UNIT(choose_bucket)
{
    io->bucket = bucket_for(io->value, io->bounds, BOUNDS);
}

struct limit_rate_io {
    u64 now;
    u32 admitted;
    struct event_counts counts;
};

UNIT(limit_rate)
{
    io->admitted = within_rate_limit(&io->counts, io->now);
}
