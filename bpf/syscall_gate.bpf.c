// SPDX-License-Identifier: GPL-2.0-only OR MIT
// For the variants of last resort, which need a few syscalls but can only hook them all. Every syscall on the machine
// pays for each program on these tracepoints, so there is just one, which hands over by number. The programs that it
// hands over to are not attached themselves, and must ignore 32-bit calls.
#include "kernel.h"

MAP(sys_enter_routes, PROG_ARRAY, u32, u32, 512);
MAP(sys_exit_routes, PROG_ARRAY, u32, u32, 512);

SEC("tp_btf/sys_enter")
int BPF_PROG(sys_enter_gate, void *regs, long number)
{
    bpf_tail_call(ctx, &sys_enter_routes, number);
    return 0;
}

SEC("tp_btf/sys_exit")
int BPF_PROG(sys_exit_gate, void *regs)
{
    bpf_tail_call(ctx, &sys_exit_routes, syscall_number(regs));
    return 0;
}
