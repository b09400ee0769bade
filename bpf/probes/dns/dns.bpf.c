// SPDX-License-Identifier: GPL-2.0-only OR MIT
// DNS over UDP: a query as it reaches its first device, and its answer as it reaches the socket or the namespace.
//
// Every packet passes these hooks, so they must be quick to dismiss one. The kernel calls them all with soft
// interrupts off, where no second call can begin on the CPU, so they need no copies.
#include "clients.h"
#include "queries.h"
#include "sender.h"
#include "wire.h"

// glibc asks again after 5 s, give or take, with the same socket and ID.
#define RETRY_SLACK_NS (NS_PER_SECOND / 10)
#define CONNECTION_STATE 7ULL
#define FIRST_REPLY_STATE 3
#define LOOPBACK_INDEX 1
#define TRACKS_CONNECTIONS (HAS(sk_buff, _nfct) && HAS(nf_conn, tuplehash))

INLINE void *transport_header(struct sk_buff *skb)
{
    return READ(skb, head) + READ(skb, transport_header);
}

INLINE u16 socket_port(struct sk_buff *skb)
{
    struct inet_sock *sk = (void *)READ(skb, sk);
    return READ(sk, inet_sport);
}

// The connection as the sender addressed it, before any NAT. NULL if it is not tracked, or the packet is a reply.
INLINE struct nf_conn *connection_in(u64 tagged)
{
    return (tagged & CONNECTION_STATE) < FIRST_REPLY_STATE ? (void *)(tagged & ~CONNECTION_STATE) : NULL;
}

INLINE u64 tagged_connection(struct sk_buff *skb)
{
    return TRACKS_CONNECTIONS ? READ(skb, _nfct) : 0;
}

INLINE bool goes_to_server(u64 tagged, void *udp)
{
    struct nf_conn *connection = connection_in(tagged);
    if (HAS(nf_conn, tuplehash) && connection)
        return READ(connection, tuplehash[0].tuple.dst.u.all) == DNS_PORT;
    return destination_port(udp) == DNS_PORT;
}

// A typed argument, and the structs that it points to, can be read without a helper on every kernel. A packet cannot,
// so its socket is asked first.
INLINE bool may_be_query(u64 *context)
{
    struct sk_buff *skb = (void *)context[0];
    struct sock *sk = skb->sk;
    if (!sk || sk->sk_protocol != IPPROTO_UDP)
        return false;
    return goes_to_server(TRACKS_CONNECTIONS ? skb->_nfct : 0, skb->head + skb->transport_header);
}

INLINE bool untyped_may_be_query(u64 *context)
{
    struct sk_buff *skb = (void *)context[0];
    return goes_to_server(tagged_connection(skb), transport_header(skb));
}

INLINE void read_server(u8 *out, struct sk_buff *skb)
{
    bool is_v4 = READ(skb, protocol) == bpf_htons(ETH_P_IP);
    struct nf_conn *connection = connection_in(tagged_connection(skb));
    void *address = untyped(READ(skb, head)) + READ(skb, network_header) + (is_v4 ? 16 : 24);
    if (HAS(nf_conn, tuplehash) && connection)
        address = (void *)connection + OFFSET_OF(nf_conn, tuplehash[0].tuple.dst.u3);
    read_address(out, address, read_word(address), is_v4);
}

// A draft with the datagram's message as its answer, or NULL unless that is of this kind.
INLINE struct draft *draft_message(struct sk_buff *skb, void *udp, u8 kind)
{
    struct draft *draft = claim_draft(ANSWER_START);
    if (!draft) {
        count_drop(LOST_MAP_FULL);
        return NULL;
    }
    int size = append_payload(draft->slot, (u64)untyped(skb), (u64)untyped(udp));
    if (size >= DNS_HEADER_SIZE && (draft->record[ANSWER_START + 2] & MESSAGE_KIND) == kind)
        return draft;
    release_draft(draft);
    return NULL;
}

// The socket's own cgroup. Where the kernel keeps none, as on v1, it is the sender's.
INLINE u64 attribute(struct sock *sk, bool has_sender)
{
    struct cgroup *cgroup = tracked_controller < 0 ? socket_cgroup(sk) : NULL;
    if (!cgroup && has_sender)
        cgroup = task_cgroup(current_task());
    if (cgroup)
        return observed_id(cgroup) ?: OUTSIDE_SCOPE;
    return scope_id == TRUE_ROOT_ID ? UNATTRIBUTED : OUTSIDE_SCOPE;
}

// `port` is the client's, as the hook for answers will see it.
INLINE int asked(struct sk_buff *skb, u16 port)
{
    struct sock *sk = READ(skb, sk);
    u32 netns_inode = READ(sk, __sk_common.skc_net.net, ns.inum);
    // A request socket has no protocol to read.
    if (!sk || READ(sk, __sk_common.skc_state) == TCP_NEW_SYN_RECV || READ(sk, sk_protocol) != IPPROTO_UDP)
        return 0;
    // A packet can keep its socket across a veth.
    if (READ(skb, dev, nd_net.net, ns.inum) != netns_inode)
        return 0;
    bool has_sender = is_sending(sk);
    u64 cgroup = attribute(sk, has_sender);
    struct draft *draft = cgroup == OUTSIDE_SCOPE ? NULL : draft_message(skb, transport_header(skb), QUERY);
    if (!draft)
        return 0;

    struct dns_record *record = (void *)draft->record;
    u64 key = query_key(netns_inode, port, record->answer), now = bpf_ktime_get_boot_ns();
    struct dns_query *earlier = bpf_map_lookup_elem(&dns_waiting, &key), *query = &record->query;
    // Until then it is the same query, on a stacked device, sent again, or sent to another server too.
    if (!earlier || now - earlier->header.time_ns >= TIMEOUT_NS - RETRY_SLACK_NS) {
        conclude(draft->slot, key, DNS_TIMEOUT);
        fill_header(&query->header, RECORD_DNS_QUERY, now, cgroup);
        describe_process(&query->header.process, current_task());
        if (!has_sender)
            query->header.process.pid = 0;
        read_server(query->server, skb);
        query->netns_inode = netns_inode;
        query->question_size = least(draft->size - ANSWER_START, QUESTION_SIZE);
        __builtin_memcpy(__builtin_assume_aligned(query->question, 8), __builtin_assume_aligned(record->answer, 8),
                         QUESTION_SIZE);
        if (bpf_map_update_elem(&dns_waiting, &key, query, BPF_ANY))
            count_drop(LOST_MAP_FULL);
    }
    release_draft(draft);
    return 0;
}

INLINE int answered(struct sk_buff *skb, void *udp, struct net *net)
{
    struct draft *draft = draft_message(skb, udp, ANSWER);
    if (!draft)
        return 0;
    const char *message = draft->record + ANSWER_START;
    conclude(draft->slot, query_key(READ(net, ns.inum), destination_port(udp), message), message[3] & RESULT_MASK);
    release_draft(draft);
    return 0;
}

// At the socket, NAT has been undone and the packet has passed every filter.

// This comes before the question of duty, so a new generation knows the clients of the last one's last queries.
INLINE bool notes_client(u64 *context)
{
    if (!may_be_query(context))
        return false;
    note_client(((struct sk_buff *)context[0])->sk->__sk_common.skc_num);
    return true;
}

SIFTED("tp_btf/net_dev_queue", on_query, notes_client, struct sk_buff *skb)
{
    return asked(skb, socket_port(skb));
}

SIFTED("raw_tp/net_dev_queue", on_raw_query, untyped_may_be_query, struct sk_buff *skb)
{
    return asked(skb, socket_port(skb));
}

INLINE bool comes_from_server(u64 *context)
{
    struct sock *sk = (void *)context[0];
    struct sk_buff *skb = (void *)context[1];
    u32 ports = sk->__sk_common.skc_portpair;
    u16 peer = ports, own = ports >> 16;
    // A connected socket hears only from its peer.
    if (peer)
        return peer == DNS_PORT;
    return may_be_client(own) && source_port(skb->head + skb->transport_header) == DNS_PORT;
}

SIFTED("fentry/__udp_enqueue_schedule_skb", fentry_answer, comes_from_server, struct sock *sk, struct sk_buff *skb)
{
    return answered(skb, transport_header(skb), READ(sk, __sk_common.skc_net.net));
}

KPROBE("kprobe/__udp_enqueue_schedule_skb", kprobe_answer)
{
    struct sock *sk = (void *)kprobe_argument(regs, 0);
    struct sk_buff *skb = (void *)kprobe_argument(regs, 1);
    void *udp = transport_header(skb);
    return source_port(udp) == DNS_PORT ? answered(skb, udp, READ(sk, __sk_common.skc_net.net)) : 0;
}

// At a device, an answer has the ports that its query left with. Only on the loopback has NAT been undone already.

SIFTED("tp_btf/net_dev_queue", on_wire_query, may_be_query, struct sk_buff *skb)
{
    bool stays = READ(skb, dev, ifindex) == LOOPBACK_INDEX;
    return asked(skb, stays ? socket_port(skb) : source_port(transport_header(skb)));
}

INLINE bool brings_answer(u64 *context)
{
    struct sk_buff *skb = (void *)context[0];
    return may_be_answer(datagram_in(skb->protocol, skb->data));
}

SIFTED("tp_btf/netif_receive_skb", on_wire_answer, brings_answer, struct sk_buff *skb)
{
    return answered(skb, datagram_in(READ(skb, protocol), READ(skb, data)), READ(skb, dev, nd_net.net));
}
