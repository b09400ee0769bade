// A program for each kind of hook that needs a whole machine. Each counts under its own number.
#include "maps.h"

const volatile __u64 kaddr_schedule;

MAP(hooks, HASH, __u32, 16);
MAP(symbols, HASH, __u64, 1);

static __always_inline int count(__u32 hook)
{
    add(&hooks, &hook, 1);
    return 0;
}

#define HOOK(section, number)                                                                                          \
    SEC(section) int hook_##number(void *context)                                                                      \
    {                                                                                                                  \
        return count(number);                                                                                          \
    }

HOOK("kprobe/ksys_sync", 0)
HOOK("kretprobe/ksys_sync", 1)
HOOK("fentry/ksys_sync", 2)
HOOK("fexit/ksys_sync", 3)
HOOK("tracepoint/syscalls/sys_enter_sync", 4)
HOOK("uprobe/libc.so.6:sync", 5)
// The software clock of each CPU.
HOOK("perf_event/type=1,config=0,frequency=10", 6)

SEC("uprobe//proc/self/exe:post_attach_mark")
int at_start(void *context)
{
    __u64 address = kaddr_schedule;
    add(&symbols, &address, 1);
    return 0;
}
