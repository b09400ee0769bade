// SPDX-License-Identifier: GPL-2.0-only OR MIT
// Whose packet it was: its socket's, else its network namespace's. The running task says nothing about that.
#pragma once

#include "kernel/packet_types.h"
#include "shared/counters.h"
#include "shared/inet.h"
#include "shared/scope.h"

// Marks a namespace in place of a cgroup ID; the agent finds its workload. Inode numbers are reused at once, so some
// random bits of the namespace's go above its own. The agent's numbers hold the whole exactly.
#define NAMESPACE (1ULL << 52)
#define RANDOM_BITS 0xfffff
#define DEVICE_ALIGNMENT 32

// For drops that the kernel gives no reason, or none on some releases. Their numbers lie beyond its own.
enum own_reason {
    OWN_TCP_LISTEN_OVERFLOW = 0xff00,
    OWN_SOCKET_RCVBUFF,
    OWN_PROTO_MEM,
};
EXPORT(enum, own_reason);

const volatile u32 host_netns_inode = 0;
// Whether the scope is the root, whose row has the host's network.
const volatile bool observes_host = true;

struct drop_key {
    u64 owner;
    u64 reason;
};
struct drop_totals {
    u64 packets;
};
MAP(packet_drops, HASH, struct drop_key, struct drop_totals, 1);
// Those that the agent has yet to look for, which it must do while they have processes.
MAP(drop_namespaces, HASH, u64, u8, 256);

INLINE u64 namespace_owner(struct net *net)
{
    u32 inode = READ(net, ns.inum);
    if (!inode)
        return observes_host ? UNATTRIBUTED : OUTSIDE_SCOPE;
    if (inode == host_netns_inode && !observes_host)
        return OUTSIDE_SCOPE;
    return NAMESPACE | (u64)(READ(net, hash_mix) & RANDOM_BITS) << 32 | inode;
}

// For a full socket of a process's.
__noinline u64 socket_owner(u64 address)
{
    struct sock *sk = (void *)address;
    struct cgroup *cgroup = tracked_controller < 0 ? socket_cgroup(sk) : NULL;
    if (cgroup)
        return observed_id(cgroup) ?: OUTSIDE_SCOPE;
    return namespace_owner(READ(sk, __sk_common.skc_net.net));
}

// The namespace at the other end of a veth, or NULL. The driver's data follows the device, and starts with the peer.
INLINE struct net *far_side(struct net_device *device)
{
    const u64 veth = 'v' | 'e' << 8 | 't' << 16 | 'h' << 24, five_bytes = (1ULL << 40) - 1;
    if ((read_word(READ(device, rtnl_link_ops, kind)) & five_bytes) != veth)
        return NULL;
    u64 size = (bpf_core_type_size(struct net_device) + DEVICE_ALIGNMENT - 1) & -DEVICE_ALIGNMENT;
    struct net_device *peer = (void *)read_word(untyped(device) + size);
    return READ(peer, nd_net.net);
}

// For a packet with no socket. On the host's side of a veth it belongs to the other side, where it came from or was
// going. A packet that TCP has taken in has only its route left.
__noinline u64 path_owner(u64 packet)
{
    struct sk_buff *skb = (void *)packet;
    struct dst_entry *route = (void *)(READ(skb, _skb_refdst) & ~1UL);
    struct net_device *next = untyped(READ(route, dev)), *device = untyped(READ(skb, dev)) ?: next;
    struct net *net = untyped(READ(device, nd_net.net));
    if (READ(net, ns.inum) == host_netns_inode)
        net = untyped(far_side(device)) ?: untyped(far_side(next)) ?: net;
    return namespace_owner(net);
}

__noinline int count_packets(u64 owner, u32 reason, u32 packets)
{
    if (owner == OUTSIDE_SCOPE)
        return 0;
    struct drop_key key = {owner, reason};
    struct drop_totals *totals = entry_for(&packet_drops, &key, FULL_PACKET_DROPS);
    if (!totals)
        return 0;
    if (!totals->packets && owner & NAMESPACE)
        bpf_map_update_elem(&drop_namespaces, &key.owner, zeros, BPF_ANY);
    ADD(totals->packets, packets);
    return 0;
}
