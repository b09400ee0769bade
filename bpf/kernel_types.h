// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The kernel fields that the probes read. libbpf finds their offsets at load time, so order and gaps mean nothing.
// A name with a ___suffix is another kernel's or architecture's shape of the same type; kernel.h chooses among them.
#pragma once

#include "base.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

// Basics

typedef struct {
    int counter;
} atomic_t;
typedef struct {
    s64 counter;
} atomic64_t;
typedef struct {
    u32 val;
} kuid_t;
typedef struct {
    u32 val;
} kgid_t;
struct list_head {
    struct list_head *next;
};
struct percpu_counter {
    s64 count;
};
struct pt_regs___x86 {
    unsigned long di, si, dx, ax, orig_ax;
};
struct pt_regs___arm64 {
    u64 regs[31];
    u64 orig_x0;
    s32 syscallno;
};

// Files

struct qstr {
    const unsigned char *name;
};
struct dentry {
    struct dentry *d_parent;
    struct qstr d_name;
};
struct vfsmount {
    struct dentry *mnt_root;
};
struct mount {
    struct mount *mnt_parent;
    struct dentry *mnt_mountpoint;
    struct vfsmount mnt;
};
struct path {
    struct vfsmount *mnt;
    struct dentry *dentry;
};
struct file {
    struct path f_path;
    void *private_data;
};
struct fdtable {
    unsigned int max_fds;
    struct file **fd;
};
struct files_struct {
    struct fdtable *fdt;
};
struct fs_struct {
    struct path root;
};

// Namespaces

struct ns_common {
    unsigned int inum;
};
struct cgroup_namespace {
    struct ns_common ns;
};
struct ipc_namespace {
    struct ns_common ns;
};
struct mnt_namespace {
    struct ns_common ns;
};
struct net {
    struct ns_common ns;
};
struct pid_namespace {
    struct ns_common ns;
};
struct time_namespace {
    struct ns_common ns;
};
struct user_namespace {
    struct ns_common ns;
};
struct uts_namespace {
    struct ns_common ns;
};
struct nsproxy {
    struct cgroup_namespace *cgroup_ns;
    struct ipc_namespace *ipc_ns;
    struct mnt_namespace *mnt_ns;
    struct net *net_ns;
    struct pid_namespace *pid_ns_for_children;
    struct time_namespace *time_ns, *time_ns_for_children;
    struct uts_namespace *uts_ns;
};

// Cgroups

#define MAX_CONTROLLERS 16

struct kernfs_node {
    u64 id;
    const char *name;
};
struct cgroup_root {
    unsigned int subsys_mask;
    int hierarchy_id;
};
struct cgroup_subsys_state {
    struct cgroup *cgroup;
    struct cgroup_subsys_state *parent;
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
struct task_group {
    unsigned long shares;
    struct cfs_bandwidth cfs_bandwidth;
};
struct page_counter {
    atomic64_t usage;
    unsigned long min, max, watermark, failcnt;
};
struct mem_cgroup {
    struct cgroup_subsys_state css;
    struct page_counter memory, swap, memsw, kmem;
    unsigned long soft_limit;
    atomic64_t memory_events[3];
};
struct pids_cgroup {
    atomic64_t counter, limit;
};
struct oom_control {
    struct mem_cgroup *memcg;
    unsigned long totalpages;
};

// Tasks

struct upid {
    int nr;
    struct pid_namespace *ns;
};
struct pid {
    unsigned int level;
    struct upid numbers[1];
};
struct cred {
    kuid_t uid, euid, suid, fsuid;
    kgid_t gid, egid, sgid, fsgid;
    struct user_namespace *user_ns;
};
struct signal_struct {
    atomic_t live;
    int nr_threads;
    int group_exit_code;
    unsigned int flags;
};
struct sigaction {
    void *sa_handler;
};
struct k_sigaction {
    struct sigaction sa;
};
struct mm_struct {
    unsigned long arg_start, arg_end;
    struct file *exe_file;
    struct percpu_counter rss_stat[4];
};
struct mm_rss_stat {
    atomic64_t count[4];
};
struct mm_struct___atomic {
    struct mm_rss_stat rss_stat;
};
struct linux_binprm {
    const char *filename;
    struct cred *cred;
};
struct thread_info {
    unsigned long flags;
    u32 status;
};
struct rq {
    u64 clock;
};
struct cfs_rq {
    struct rq *rq;
    int throttle_count;
};
struct sched_entity {
    struct cfs_rq *cfs_rq;
};
struct sched_info {
    unsigned long pcount;
    u64 run_delay, last_queued;
};
struct task_struct {
    struct thread_info thread_info;
    unsigned int __state;
    unsigned int flags;
    int pid, tgid, exit_code;
    unsigned in_execve : 1;
    u64 start_boottime, self_exec_id;
    char comm[16];
    struct task_struct *real_parent, *group_leader;
    struct list_head ptraced, ptrace_entry, cg_list;
    struct pid *thread_pid;
    const struct cred *real_cred;
    struct mm_struct *mm;
    struct fs_struct *fs;
    struct files_struct *files;
    struct nsproxy *nsproxy;
    struct signal_struct *signal;
    struct css_set *cgroups;
    struct sched_entity se;
    struct sched_info sched_info;
};
struct task_struct___long_state {
    long state;
};

// Sockets

struct in6_addr {
    u8 bytes[16];
};
typedef struct {
    struct net *net;
} possible_net_t;
struct sock_common {
    u32 skc_daddr, skc_rcv_saddr;
    u16 skc_dport, skc_num, skc_family;
    u8 skc_state;
    unsigned long skc_flags;
    possible_net_t skc_net;
    struct in6_addr skc_v6_daddr, skc_v6_rcv_saddr;
};
struct sock_cgroup_data {
    struct cgroup *cgroup;
};
struct sock_cgroup_data___packed {
    u64 val;
};
struct sock {
    struct sock_common __sk_common;
    u16 sk_type, sk_protocol;
    int sk_err;
    struct pid *sk_peer_pid;
    struct sock_cgroup_data sk_cgrp_data;
};
struct inet_sock {
    u16 inet_sport;
};
struct tcp_sock {
    u64 bytes_sent, bytes_retrans, bytes_received;
};
struct socket {
    struct sock *sk;
};
struct sockaddr_un {
    char sun_path[108];
};
struct unix_address {
    int len;
    struct sockaddr_un name[1];
};
struct unix_sock {
    struct unix_address *addr;
    struct sock *peer;
};

// Block devices

struct blkcg {
    struct cgroup_subsys_state css;
};
struct blkcg_gq {
    struct blkcg *blkcg;
};
struct bio {
    struct blkcg_gq *bi_blkg;
};
struct gendisk {
    int major, first_minor;
};
struct request_queue {
    struct gendisk *disk;
};
struct request {
    struct request_queue *q;
    struct gendisk *rq_disk;
    struct bio *bio;
    unsigned int cmd_flags, __data_len;
    u64 start_time_ns;
};

// BPF itself

struct bpf_prog_aux {
    u32 id;
    char name[16];
    void *stats;
};
enum bpf_prog_type {
    BPF_PROG_TYPE_UNSPEC
};
struct bpf_prog {
    enum bpf_prog_type type;
    struct bpf_prog_aux *aux;
    void *stats;
};
struct bpf_array {
    void *pptrs[1];
};
struct bpf_iter_meta {
    struct seq_file *seq;
    u64 seq_num;
};
struct bpf_iter__task {
    struct bpf_iter_meta *meta;
    struct task_struct *task;
};
struct bpf_iter__cgroup {
    struct bpf_iter_meta *meta;
    struct cgroup *cgroup;
};

#pragma clang attribute pop
