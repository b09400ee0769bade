// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Successful connects to Unix sockets.
#include "records.h"
#include "shared/calls.h"
#include "shared/connect_call.h"
#include "shared/events.h"

#define AF_UNIX 1
#define FAMILY_SIZE 2

MAP(unix_at_entry, HASH, u64, struct connect_call, 4096);

INLINE u64 path_size(int address_size)
{
    u64 size = address_size > FAMILY_SIZE ? address_size - FAMILY_SIZE : 0;
    OPAQUE(size);
    return size < UNIX_PATH_SIZE ? size : UNIX_PATH_SIZE;
}

INLINE void read_path(char *out, u64 size, const void *address)
{
    if (COPIES_BY_HELPER)
        bpf_probe_read_kernel(out, size, address + FAMILY_SIZE);
    else
        read_bytes(out, UNIX_PATH_SIZE, address + FAMILY_SIZE);
}

// `server` has the name that was reached, and `call` the one that was asked for, if the call's start was seen.
static __noinline int report(struct sock *server, struct pid *peer, const struct connect_call *call,
                             bool in_user_memory)
{
    struct unix_record *record = reserve_task_event(RECORD_UNIX_CONNECT, current_task(), sizeof(*record));
    if (!record)
        return 0;
    record->type = READ(server, sk_type);
    record->peer_pid = READ(peer, numbers[0].nr);

    struct unix_address *bound = READ((struct unix_sock *)server, addr);
    const void *bound_address = untyped(bound) + OFFSET_OF(unix_address, name);
    u64 bound_size = path_size(READ(bound, len));
    record->bound_path_size = bound_size;
    read_path(record->bound_path, bound_size, bound_address);

    u64 size = call ? path_size(call->address_size) : bound_size;
    record->path_size = size;
    if (call && in_user_memory)
        bpf_probe_read_user(record->path, size, call->address + FAMILY_SIZE);
    else
        read_path(record->path, size, call ? call->address : bound_address);
    finish_event(record);
    return 0;
}

// After a call that succeeded.
INLINE int connected(const struct connect_call *call, bool in_user_memory)
{
    struct socket *socket = call->socket;
    struct sock *sk = READ(socket, sk);
    if (READ(sk, __sk_common.skc_family) != AF_UNIX)
        return 0;
    // There is no peer when the call dissolved a datagram socket's connection.
    struct sock *peer = READ((struct unix_sock *)sk, peer);
    return peer ? report(peer, READ(sk, sk_peer_pid), call, in_user_memory) : 0;
}

// At the last step of a stream's connect that can fail, which comes after any wait for room in the backlog.
INLINE int admitted(struct sock *listener, const struct connect_call *call)
{
    return report(listener, READ(listener, sk_peer_pid), call, false);
}

// With the struct sock. A call that fails early leaves its entry behind.
MAP(unix_dialled, LRU_HASH, u64, struct connect_call, 4096);

HOOK("fentry/unix_stream_connect", fentry_stream, struct socket *socket, void *address, int size)
{
    if (observed_task(current_task()))
        remember(&unix_dialled, &(struct connect_call){READ(socket, sk), address, size});
    return 0;
}

HOOK("fexit/security_unix_stream_connect", fexit_admit, struct sock *sk, struct sock *listener, void *new, int result)
{
    struct connect_call *call = recall(&unix_dialled);
    if (result == 0)
        admitted(listener, call && call->socket == sk ? call : NULL);
    forget(&unix_dialled);
    return 0;
}

HOOK("fexit/unix_dgram_connect", fexit_dgram, struct socket *socket, void *address, int size, int flags, int result)
{
    return result ? 0 : connected(&(struct connect_call){socket, address, size}, false);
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
        connected(call, false);
    forget(&unix_at_entry);
    return 0;
}

#define CONNECT_HOOKS(type)                                                                                            \
    KPROBE("kprobe/unix_" #type "_connect", kprobe_##type)                                                             \
    {                                                                                                                  \
        return before_connect(regs);                                                                                   \
    }                                                                                                                  \
    KPROBE("kretprobe/unix_" #type "_connect", kretprobe_##type)                                                       \
    {                                                                                                                  \
        return after_connect(regs);                                                                                    \
    }

CONNECT_HOOKS(stream)
CONNECT_HOOKS(dgram)

KPROBE("kprobe/security_unix_stream_connect", kprobe_admit)
{
    return recall(&unix_at_entry) ? 0 : admitted((void *)kprobe_argument(regs, 1), NULL);
}

ROUTED(sys_exit, connect_exit, void *regs, long result)
{
    if (result != 0 || in_32_bit_syscall())
        return 0;
    struct connect_call call = {descriptor_object(syscall_argument(regs, 0)), (void *)syscall_argument(regs, 1),
                                syscall_argument(regs, 2)};
    return connected(&call, true);
}
