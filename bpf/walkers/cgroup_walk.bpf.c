// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The walk without a flush, which therefore has no v2 CPU time.
#include "cgroup_walk.h"

SEC("iter/cgroup")
int walk(struct bpf_iter__cgroup *step)
{
    return visit(step->meta, step->cgroup, false);
}
