// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Successful connects to Unix sockets.
#include "connect_call.h"
#include "events.h"

#define AF_UNIX 1
#define FAMILY_SIZE 2

MAP(unix_at_entry, HASH, u64, struct connect_call, 4096);
EXPORT(struct, unix_record);

INLINE u64 path_size(int address_size)
{
    u64 size = address_size > FAMILY_SIZE ? address_size - FAMILY_SIZE : 0;
    OPAQUE(size);
    return size < UNIX_PATH_SIZE ? size : UNIX_PATH_SIZE;
}

INLINE int report(struct socket *socket, const void *address, int address_size, bool in_user_memory)
{
    struct sock *sk = READ(socket, sk);
    if (READ(sk, __sk_common.skc_family) != AF_UNIX)
        return 0;
    // There is no peer when the call dissolved a datagram socket's connection.
    struct unix_sock *peer = (void *)READ((struct unix_sock *)sk, peer);
    struct unix_record *record = peer ? reserve_task_event(RECORD_UNIX_CONNECT, current_task(), sizeof(*record)) : NULL;
    if (!record)
        return 0;
    record->type = READ(sk, sk_type);
    record->peer_pid = READ(sk, sk_peer_pid, numbers[0].nr);

    u64 size = path_size(address_size);
    record->path_size = size;
    if (in_user_memory)
        bpf_probe_read_user(record->path, size, address + FAMILY_SIZE);
    else
        bpf_probe_read_kernel(record->path, size, address + FAMILY_SIZE);

    struct unix_address *bound = READ(peer, addr);
    size = path_size(READ(bound, len));
    record->bound_path_size = size;
    bpf_probe_read_kernel(record->bound_path, size, (void *)bound + OFFSET_OF(unix_address, name) + FAMILY_SIZE);
    finish_event(record);
    return 0;
}

INLINE int before_connect(void *regs)
{
    struct connect_call call = connect_arguments(regs);
    if (observed_task(current_task()))
        remember(&unix_at_entry, &call);
    return 0;
}

INLINE int after_connect(void *regs)
{
    struct connect_call *call = recall(&unix_at_entry);
    if (!call)
        return 0;
    if ((int)kretprobe_result(regs) == 0)
        report(call->socket, call->address, call->address_size, false);
    forget(&unix_at_entry);
    return 0;
}

#define CONNECT_HOOKS(type)                                                                                            \
    SEC("fexit/unix_" #type "_connect")                                                                                \
    int BPF_PROG(fexit_##type, struct socket *socket, void *address, int size, int flags, int result)                  \
    {                                                                                                                  \
        return result ? 0 : report(socket, address, size, false);                                                      \
    }                                                                                                                  \
    SEC("kprobe/unix_" #type "_connect") int kprobe_##type(void *regs)                                                 \
    {                                                                                                                  \
        return before_connect(regs);                                                                                   \
    }                                                                                                                  \
    SEC("kretprobe/unix_" #type "_connect") int kretprobe_##type(void *regs)                                           \
    {                                                                                                                  \
        return after_connect(regs);                                                                                    \
    }

CONNECT_HOOKS(stream)
CONNECT_HOOKS(dgram)

// Reached through syscall_gate.bpf.c.
SEC("tp_btf/sys_exit")
int BPF_PROG(connect_exit, void *regs, long result)
{
    if (result != 0 || in_32_bit_syscall())
        return 0;
    return report(descriptor_object(syscall_argument(regs, 0)), (void *)syscall_argument(regs, 1),
                  syscall_argument(regs, 2), true);
}
