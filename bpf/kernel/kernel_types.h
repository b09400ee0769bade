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
    s32 *counters;
};
struct hlist_bl_node {
    struct hlist_bl_node **pprev;
};
typedef struct spinlock {
} spinlock_t;
struct rt_mutex_base {
    struct task_struct *owner;
};
struct spinlock___realtime {
    struct rt_mutex_base lock;
};
typedef struct {
} seqlock_t;
struct timespec64 {
    s64 tv_sec;
};
struct __kernel_timespec {
    s64 tv_sec;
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
    u32 len;
    const unsigned char *name;
};
struct gendisk___numbered {
    u64 diskseq;
};
struct block_device___disk {
    void *bd_disk;
};
struct super_block {
    u32 s_dev;
    unsigned long s_magic;
    struct dentry *s_root;
    void *s_bdev;
};
struct inode {
    struct super_block *i_sb;
    unsigned long i_ino;
    s64 i_size, i_ctime_sec;
    u32 i_ctime_nsec, i_generation;
    atomic_t i_writecount;
};
struct proc_inode {
    struct pid *pid;
    struct inode vfs_inode;
};
struct inode___private_time {
    struct timespec64 __i_ctime;
};
struct inode___public_time {
    struct timespec64 i_ctime;
};
struct dentry {
    struct hlist_bl_node d_hash;
    struct inode *d_inode;
    struct super_block *d_sb;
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
    struct path root, pwd;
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
    u32 hash_mix;
};
struct pid_namespace {
    struct task_struct *child_reaper;
    struct ns_common ns;
    struct kmem_cache *pid_cachep;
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

// Tasks

struct cgroup;
struct css_set;
struct upid {
    int nr;
    struct pid_namespace *ns;
};
struct hlist_head {
};
struct hlist_node {
};
struct pid {
    struct hlist_head tasks[4];
    unsigned int level;
    struct upid numbers[1];
};
typedef struct {
} kernel_cap_t;
struct cred {
    kernel_cap_t cap_effective;
    kuid_t uid, euid, suid, fsuid;
    kgid_t gid, egid, sgid, fsgid;
    struct user_namespace *user_ns;
};
struct signal_struct {
    atomic_t live;
    int nr_threads;
    int group_exit_code;
    struct list_head thread_head;
    seqlock_t stats_lock;
    u64 sum_sched_runtime;
    unsigned long maxrss;
    void *tty;
    unsigned int flags;
};
struct sigaction {
    void *sa_handler;
};
struct k_sigaction {
    struct sigaction sa;
};
struct sighand_struct {
    struct k_sigaction action[64];
};
typedef struct {
} sigset_t;
struct kernel_siginfo {
    int si_code;
};
struct mm_struct {
    unsigned long arg_start, arg_end, hiwater_rss;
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
    const char *filename, *interp;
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
    u64 sum_exec_runtime;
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
    unsigned short migration_disabled;
    u64 start_boottime, self_exec_id;
    char comm[16];
    struct task_struct *real_parent, *group_leader;
    struct list_head ptraced, ptrace_entry, cg_list, thread_node;
    spinlock_t alloc_lock;
    sigset_t blocked, real_blocked;
    struct sighand_struct *sighand;
    struct pid *thread_pid;
    struct hlist_node pid_links[4];
    const struct cred *real_cred;
    struct mm_struct *mm;
    void *stack;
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
    u32 skc_daddr, skc_rcv_saddr, skc_portpair;
    u16 skc_dport, skc_num, skc_family;
    u8 skc_state;
    unsigned long skc_flags;
    possible_net_t skc_net;
    struct sock *skc_listener;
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
    u8 sk_kern_sock : 1;
    int sk_err;
    u32 sk_ack_backlog, sk_max_ack_backlog;
    atomic_t sk_drops;
    struct socket *sk_socket;
    struct pid *sk_peer_pid;
    struct sock_cgroup_data sk_cgrp_data;
};
struct inet_sock {
    u16 inet_sport;
};
struct tcp_sock {
    u64 bytes_sent, bytes_retrans, bytes_received;
    u32 srtt_us, total_retrans;
    struct list_head tsorted_sent_queue;
};
struct mptcp_sock {
    struct sock *first;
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
