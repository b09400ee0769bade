// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The walk for older kernels. One flush at its start brings a v2 subtree's CPU time up to date.
#include "cgroup_walk.h"

extern void cgroup_rstat_flush(struct cgroup *cgroup) __ksym __weak;

SEC("iter.s/cgroup")
int walk(struct bpf_iter__cgroup *step)
{
    struct bpf_iter_meta *meta = step->meta;
    struct cgroup *cgroup = step->cgroup;
    bool is_v2 = cgroup && !v1_controllers(untyped(cgroup));
    if (is_v2 && meta->seq_num == 0)
        cgroup_rstat_flush(cgroup);
    return visit(meta, cgroup, is_v2);
}
