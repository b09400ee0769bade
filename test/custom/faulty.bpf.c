// Built once for each FAULT_ name. No program here does anything unless `never` is set, and nothing sets it.
#include "maps.h"

MAP(faults, ARRAY, __u32, 1);
int never;

#ifdef FAULT_signal
static __noinline int deep_down(void)
{
    return bpf_send_signal(0);
}
#define ACT deep_down()
#elif defined FAULT_write
#define ACT bpf_probe_write_user(0, &never, sizeof(never))
#elif defined FAULT_kfunc
extern void crash_kexec(void *registers) __ksym;
#define ACT crash_kexec(0)
#elif defined FAULT_verifier
#define ACT *(__u64 *)bpf_map_lookup_elem(&faults, &never) = 1
#else
#define ACT
#endif

SEC("raw_tp/task_rename")
int first(void *context)
{
    if (never) {
        ACT;
    }
    return 0;
}

#ifdef FAULT_xdp
#define SECOND "xdp/nowhere"
#elif defined FAULT_lsm
#define SECOND "lsm/file_open"
#elif defined FAULT_modify
#define SECOND "fmod_ret/security_file_open"
#elif defined FAULT_hook
#define SECOND "raw_tp/no_such_tracepoint"
#endif

#ifdef SECOND
SEC(SECOND)
int second(void *context)
{
    return 0;
}
#endif

#ifdef FAULT_pin
struct {
    __uint(type, BPF_MAP_TYPE_ARRAY);
    __uint(max_entries, 1);
    __type(key, __u32);
    __type(value, __u64);
    __uint(pinning, LIBBPF_PIN_BY_NAME);
} pinned SEC(".maps");
#endif
