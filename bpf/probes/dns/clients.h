// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The ports that have ever sent a query, in any network namespace. A datagram for another port is no answer, which
// spares a server's sockets a read of each packet. Where such a read is only a load, there is nothing to spare.
#pragma once

#include "kernel/base.h"

#ifdef DIRECT_READS

INLINE void note_client(u16 port)
{
}

INLINE bool may_be_client(u16 port)
{
    return true;
}

#else

// A byte each, since older kernels cannot set a bit atomically.
struct clients {
    bool by_port[1 << 16];
};
MAP(dns_clients, ARRAY, u32, struct clients, 1);

INLINE void note_client(u16 port)
{
    struct clients *clients = first_slot(&dns_clients);
    if (clients)
        clients->by_port[port] = true;
}

INLINE bool may_be_client(u16 port)
{
    struct clients *clients = first_slot(&dns_clients);
    return clients && clients->by_port[port];
}

#endif
