// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Who sent a packet. One that had to wait for its next hop's address goes out later, on whichever task is there.
#pragma once

#include "kernel/kernel.h"

// Only for kernels without the helper. A wrong guess finds no sender.
#define TASK_STACK_SIZE 16384

enum bpf_func_id {
    BPF_FUNC_task_pt_regs
};

INLINE void *user_registers(void)
{
    if (bpf_core_enum_value_exists(enum bpf_func_id, BPF_FUNC_task_pt_regs))
        return untyped((void *)bpf_task_pt_regs(bpf_get_current_task_btf()));
    return untyped(READ(current_task(), stack)) + TASK_STACK_SIZE - bpf_core_type_size(struct pt_regs___x86);
}

// Whether the running task's syscall is on this socket.
INLINE bool is_sending(struct sock *sk)
{
    void *socket = untyped(READ(sk, sk_socket));
    return socket && untyped(descriptor_object(syscall_argument(user_registers(), 0))) == socket;
}
