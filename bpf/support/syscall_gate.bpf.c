// SPDX-License-Identifier: GPL-2.0-only OR MIT
// For the variants of last resort, which need a few syscalls but can only hook them all. Every syscall on the machine
// pays for each program on these tracepoints, so there is just one, which hands over by number. The programs that it
// hands over to are not attached themselves, and must ignore 32-bit calls.
#include "shared/hooks.h"
#include "kernel/kernel.h"

MAP(sys_enter_routes, PROG_ARRAY, u32, u32, 512);
MAP(sys_exit_routes, PROG_ARRAY, u32, u32, 512);

// The arguments are the registers and the number.
INLINE int sys_enter_gate_body(u64 *arguments)
{
    bpf_tail_call(arguments, &sys_enter_routes, arguments[1]);
    return 0;
}
COPIES("tp_btf/sys_enter", sys_enter_gate, sys_enter_gate_body)

INLINE int sys_exit_gate_body(u64 *arguments)
{
    bpf_tail_call(arguments, &sys_exit_routes, syscall_number((void *)arguments[0]));
    return 0;
}
COPIES("tp_btf/sys_exit", sys_exit_gate, sys_exit_gate_body)
