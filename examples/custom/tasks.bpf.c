// Counts the processes and threads that each cgroup starts.
#include <linux/bpf.h>
#include <linux/sched.h>

#include <bpf/bpf_helpers.h>

struct key {
    __u64 cgroup;
    __u64 kind;
};

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, 4096);
    __type(key, struct key);
    __type(value, __u64);
} tasks_started_total SEC(".maps");

SEC("raw_tp/task_newtask")
int count_task(struct bpf_raw_tracepoint_args *context)
{
    __u64 clone_flags = context->args[1], zero = 0;
    struct key key = {bpf_get_current_cgroup_id(), (clone_flags & CLONE_THREAD) != 0};
    bpf_map_update_elem(&tasks_started_total, &key, &zero, BPF_NOEXIST);
    __u64 *count = bpf_map_lookup_elem(&tasks_started_total, &key);
    if (count)
        __sync_fetch_and_add(count, 1);
    return 0;
}

char LICENSE[] SEC("license") = "Dual MIT/GPL";
