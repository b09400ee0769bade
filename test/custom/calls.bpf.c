// Counts syscalls that do not exist in every kind of map. The low half of their number is the value to count.
#include "maps.h"

// A test puts the high half in place of this, so that it sees only its own calls.
const volatile __u32 tag = 0x5ca1ab1e;

typedef struct {
    __u16 value;
    struct {
        __u64 cgroup;
    } owner;
} owned_key;

struct bucket_key {
    __u8 odd;
    __u32 bucket;
};

MAP(total, ARRAY, __u32, 1);
MAP(by_value, HASH, __u32, 4096);
MAP(by_cpu, PERCPU_ARRAY, __u32, 1);
MAP(by_value_and_cpu, PERCPU_HASH, __u32, 16);
MAP(by_owner, HASH, owned_key, 64);
MAP(by_folder, LRU_HASH, __u64, 4096);
MAP(values, HASH, struct bucket_key, 64);
MAP(marks, HASH, __u64, 64);
MAP(marked, ARRAY, __u32, 1);

struct {
    __uint(type, BPF_MAP_TYPE_PERF_EVENT_ARRAY);
    __uint(key_size, 4);
    __uint(value_size, 4);
} samples SEC(".maps");

SEC("raw_tp/sys_enter")
int count_call(struct bpf_raw_tracepoint_args *context)
{
    if (context->args[1] >> 16 != tag)
        return 0;
    __u32 value = context->args[1] & 0xffff, zero = 0;
    __u64 cgroup = bpf_get_current_cgroup_id();
    add(&total, &zero, 1);
    add(&by_value, &value, 1);
    add(&by_cpu, &zero, 1);
    add(&by_value_and_cpu, &value, 1);
    add(&by_folder, &cgroup, 1);
    if (bpf_map_lookup_elem(&marks, &cgroup))
        add(&marked, &zero, 1);
    bpf_perf_event_output(context, &samples, BPF_F_CURRENT_CPU, &value, sizeof(value));

    owned_key owned;
    __builtin_memset(&owned, 0, sizeof(owned));
    owned.value = value;
    owned.owner.cgroup = cgroup;
    add(&by_owner, &owned, 1);

    // Buckets 0 to 3, and the sum at 4.
    struct bucket_key key;
    __builtin_memset(&key, 0, sizeof(key));
    key.odd = value & 1;
    key.bucket = value > 3 ? 3 : value;
    add(&values, &key, 1);
    key.bucket = 4;
    add(&values, &key, value);
    return 0;
}
