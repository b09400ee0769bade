// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The kernel fields of cgroups and their controllers, declared as in kernel_types.h.
#pragma once

#include "kernel_types.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

#define MAX_CONTROLLERS 16

struct kernfs_node {
    u64 id;
    const char *name;
    void *priv;
};
struct cgroup_root {
    unsigned int subsys_mask;
    int hierarchy_id;
};
struct cgroup_subsys_state {
    struct cgroup *cgroup;
    struct cgroup_subsys_state *parent;
    u64 serial_nr;
};
struct task_cputime {
    u64 stime, utime, sum_exec_runtime;
};
struct prev_cputime {
    u64 utime, stime;
};
struct cgroup_base_stat {
    struct task_cputime cputime;
};
struct cgroup_rstat_cpu {
    struct cgroup_base_stat bstat, last_bstat;
};
struct cgroup_rstat_base_cpu {
    struct cgroup_base_stat bstat, last_bstat;
};
enum psi_states {
    PSI_IO_SOME,
    PSI_IO_FULL,
    PSI_MEM_SOME,
    PSI_MEM_FULL,
    PSI_CPU_SOME,
    PSI_CPU_FULL,
    PSI_NONIDLE
};
struct psi_group_cpu {
    u32 state_mask, times[1], times_prev[1][1];
};
struct psi_group {
    bool enabled;
    struct psi_group_cpu *pcpu;
    u64 total[1][1];
};
struct cgroup {
    struct cgroup_subsys_state self;
    int level;
    u16 subtree_ss_mask;
    struct list_head cset_links;
    struct psi_group *psi;
    struct kernfs_node *kn;
    struct cgroup_root *root;
    struct cgroup_subsys_state *subsys[MAX_CONTROLLERS];
    struct cgroup_rstat_cpu *rstat_cpu;
    struct cgroup_rstat_base_cpu *rstat_base_cpu;
    struct cgroup_base_stat bstat;
    struct prev_cputime prev_cputime;
};
struct css_set {
    struct cgroup_subsys_state *subsys[MAX_CONTROLLERS];
    struct cgroup *dfl_cgrp;
    struct css_set *dom_cset;
    int nr_tasks;
    struct list_head tasks, mg_tasks, dying_tasks, threaded_csets;
};
struct cgrp_cset_link {
    struct css_set *cset;
    struct list_head cset_link;
};
struct kernel_cpustat {
    u64 cpustat[4];
};
struct cpuacct {
    u64 *cpuusage;
    struct kernel_cpustat *cpustat;
};
struct cpuacct_usage {
    u64 usages[2];
};
struct cfs_bandwidth {
    s64 period;
    u64 quota;
    int nr_periods, nr_throttled, nr_burst;
    u64 throttled_time, burst_time;
};
struct cfs_rq___held {
    u64 throttled_clock_self_time;
};
// A kernel that has this keeps a group's run queues in per-CPU data, not in an array of pointers.
struct cfs_tg_state {
    int unused;
};
struct task_group {
    unsigned long shares;
    struct cfs_rq **cfs_rq;
    struct cfs_bandwidth cfs_bandwidth;
};
struct page_counter {
    atomic64_t usage;
    unsigned long min, low, max, watermark, failcnt;
};
struct wb_domain {
    unsigned long dirty_limit_tstamp;
};
struct mem_cgroup {
    struct cgroup_subsys_state css;
    struct page_counter memory, swap, memsw, kmem;
    unsigned long soft_limit, socket_pressure;
    struct wb_domain cgwb_domain;
    atomic64_t memory_events[3];
};
struct memcg_vmstats {
    struct {
    } stats_updates;
};
struct mem_cgroup___stats {
    struct memcg_vmstats *vmstats;
};
struct pids_cgroup {
    atomic64_t counter, limit;
};
struct blkcg___disks {
    struct {
        void *first;
    } blkg_list;
};
struct oom_control {
    struct mem_cgroup *memcg;
    unsigned long totalpages;
};

#pragma clang attribute pop
