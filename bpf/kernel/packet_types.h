// SPDX-License-Identifier: GPL-2.0-only OR MIT
// The kernel fields of packets, their devices and their memory, declared as in kernel_types.h.
#pragma once

#include "kernel_types.h"

#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)

struct rtnl_link_ops {
    const char *kind;
};
struct net_device {
    int ifindex;
    possible_net_t nd_net;
    const struct rtnl_link_ops *rtnl_link_ops;
};
struct dst_entry {
    struct net_device *dev;
};
struct sk_buff {
    struct net_device *dev;
    struct sock *sk;
    unsigned long _skb_refdst, _nfct;
    unsigned int len, data_len, end;
    u8 pkt_type : 3;
    u16 protocol, transport_header, network_header;
    unsigned char *head, *data;
};
struct skb_shared_info {
    u8 nr_frags;
    struct {
        u64 page;
    } frags[1];
};

union nf_inet_addr {
    u32 ip;
};
struct nf_conntrack_tuple {
    struct {
        union nf_inet_addr u3;
        union {
            u16 all;
        } u;
    } dst;
};
struct nf_conntrack_tuple_hash {
    struct nf_conntrack_tuple tuple;
};
struct nf_conn {
    struct nf_conntrack_tuple_hash tuplehash[2];
};

struct page {
    struct list_head slab_list;
    void *freelist;
};
struct slab {
    struct list_head slab_list;
    void *freelist;
};
struct kmem_cache_node {
    struct list_head partial;
};
struct kmem_cache_per_node_ptrs {
    struct kmem_cache_node *node;
};
struct kmem_cache {
    struct list_head list;
    struct kmem_cache_node *node[1];
    struct kmem_cache_per_node_ptrs per_node[1];
};

#pragma clang attribute pop
