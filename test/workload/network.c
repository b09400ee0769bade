// TCP, UDP and Unix sockets.
#include "network.h"
#include <arpa/inet.h>
#include <linux/filter.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stddef.h>
#include <sys/ioctl.h>

#define PORT 7000

struct sockaddr_storage server;
int protocol;

void set_server(const char *address, int port)
{
    struct sockaddr_in *v4 = (void *)&server;
    struct sockaddr_in6 *v6 = (void *)&server;
    server = (struct sockaddr_storage){.ss_family = strchr(address, ':') ? AF_INET6 : AF_INET};
    v4->sin_port = htons(port);
    inet_pton(server.ss_family, address, server.ss_family == AF_INET ? (void *)&v4->sin_addr : &v6->sin6_addr);
}

int bound_datagram_socket(void)
{
    int fd = MUST(socket(server.ss_family, SOCK_DGRAM, 0));
    MUST(bind(fd, (void *)&server, sizeof(server)));
    return fd;
}

void join_network(const char *pid)
{
    char path[64];
    snprintf(path, sizeof(path), "/proc/%s/ns/net", pid);
    MUST(setns(MUST(open(path, O_RDONLY | O_CLOEXEC)), CLONE_NEWNET));
}

void isolate(const char *address)
{
    struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP};
    struct stat namespace;
    MUST(unshare(CLONE_NEWNET));
    MUST(ioctl(MUST(socket(AF_INET, SOCK_DGRAM, 0)), SIOCSIFFLAGS, &loopback));
    MUST(stat("/proc/self/ns/net", &namespace));
    set_server(address, PORT);
    printf("{\"pid\":%d,\"netns\":%lu,\"port\":%d}\n", getpid(), namespace.st_ino, PORT);
}

int listener(void)
{
    int fd = MUST(socket(server.ss_family, SOCK_STREAM, protocol));
    MUST(bind(fd, (void *)&server, sizeof(server)));
    MUST(listen(fd, 1024));
    return fd;
}

int dial(void)
{
    int fd = MUST(socket(server.ss_family, SOCK_STREAM, protocol));
    return connect(fd, (void *)&server, sizeof(server)) ? -1 : fd;
}

static void transfer(int from, int to, int size)
{
    static char bytes[16384];
    MUST(write(from, bytes, size));
    MUST(recv(to, bytes, size, MSG_WAITALL));
}

void abort_connection(int fd)
{
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, sizeof(struct linger));
    close(fd);
}

// tcp ADDRESS: one refused connect, then one that sends 1000 bytes, receives 5000 and lasts 0.2 s.
COMMAND(tcp)
{
    isolate(args[0]);
    MUST(dial() == -1 ? 0 : -1);
    int listening = listener(), client = MUST(dial()), accepted = MUST(accept(listening, NULL, NULL));
    struct sockaddr_in6 local;
    MUST(getsockname(client, (void *)&local, &(socklen_t){sizeof(local)}));
    transfer(client, accepted, 1000);
    transfer(accepted, client, 5000);
    usleep(200000);
    close(client);
    MUST(read(accepted, &(char){0}, 1));
    close(accepted);
    printf("{\"clientPort\":%d}\n", ntohs(local.sin6_port));
    return 0;
}

// unroutable ADDRESS: one connect for which there is no route.
COMMAND(unroutable)
{
    isolate(args[0]);
    MUST(dial() == -1 && errno == ENETUNREACH ? 0 : -1);
    return 0;
}

static void send_to_deaf_peer(int from, int to)
{
    struct sock_fprog drop_all = {1, (struct sock_filter[]){BPF_STMT(BPF_RET | BPF_K, 0)}};
    MUST(setsockopt(to, SOL_SOCKET, SO_ATTACH_FILTER, &drop_all, sizeof(drop_all)));
    MUST(write(from, "x", 1));
}

// retransmitting PER_SECOND: causes about that many retransmissions, until it is killed.
COMMAND(retransmitting)
{
    isolate("127.0.0.1");
    int listening = listener(), count = atoi(args[0]), sockets[count];
    for (;;) {
        for (int i = 0; i + 1 < count; i += 2) {
            sockets[i] = MUST(dial());
            sockets[i + 1] = MUST(accept(listening, NULL, NULL));
            send_to_deaf_peer(sockets[i], sockets[i + 1]);
        }
        sleep(1);
        for (int i = 0; i < count - count % 2; i++)
            abort_connection(sockets[i]);
    }
    return 0;
}

// retransmits: makes the kernel send a SYN-ACK and data again. Timers do both, while this process sleeps.
COMMAND(retransmits)
{
    isolate("127.0.0.1");
    int listening = listener();
    MUST(setsockopt(listening, IPPROTO_TCP, TCP_DEFER_ACCEPT, &(int){1}, sizeof(int)));
    int client = MUST(dial()), accepted = MUST(accept(listening, NULL, NULL));
    send_to_deaf_peer(client, accepted);
    struct tcp_info info = {};
    while (info.tcpi_total_retrans < 2) {
        usleep(20000);
        MUST(getsockopt(client, IPPROTO_TCP, TCP_INFO, &info, &(socklen_t){sizeof(info)}));
    }
    abort_connection(client);
    abort_connection(accepted);
    printf("{\"retransmits\":%d,\"rttMicroseconds\":%d}\n", info.tcpi_total_retrans, info.tcpi_rtt);
    return 0;
}

// endings: the first end to close aborts, leaves data unread, aborts after its FIN, and last is orderly.
COMMAND(endings)
{
    isolate("127.0.0.1");
    int listening = listener();
    for (int way = 0; way < 4; way++) {
        int client = MUST(dial()), accepted = MUST(accept(listening, NULL, NULL));
        transfer(client, accepted, 1 + way);
        if (way == 1)
            MUST(write(accepted, "x", 1) == 1 ? recv(client, &(char){0}, 1, MSG_PEEK) : -1);
        if (way == 2)
            MUST(shutdown(client, SHUT_WR) ?: read(accepted, &(char){0}, 1));
        way % 2 ? (void)close(client) : abort_connection(client);
        poll(&(struct pollfd){accepted, way == 3 ? POLLIN : 0}, 1, -1);
        close(accepted);
    }
    return 0;
}

// listens: on a port, on it again in vain, and on a socket that was never bound.
COMMAND(listens)
{
    isolate("127.0.0.1");
    int sockets[3];
    for (int i = 0; i < 3; i++) {
        sockets[i] = MUST(socket(i < 2 ? AF_INET : AF_INET6, SOCK_STREAM, 0));
        MUST(setsockopt(sockets[i], SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)));
        MUST(i < 2 ? bind(sockets[i], (void *)&server, sizeof(server)) : 0);
    }
    for (int i = 0; i < 3; i++)
        MUST(listen(sockets[i], 5 + i) == -(i == 1) ? 0 : -1);
    struct sockaddr_in6 local;
    MUST(getsockname(sockets[2], (void *)&local, &(socklen_t){sizeof(local)}));
    printf("{\"chosenPort\":%d}\n", ntohs(local.sin6_port));
    return 0;
}

static int sleeping_tids[1024], sleeper_count;

static void *accept_one(void *listening)
{
    sleeping_tids[__sync_fetch_and_add(&sleeper_count, 1)] = gettid();
    MUST(accept((long)listening, NULL, NULL));
    return NULL;
}

int is_in_syscall(int tid, int number)
{
    char path[64], text[32] = "";
    sprintf(path, "/proc/%d/syscall", tid);
    int fd = open(path, O_RDONLY), size = read(fd, text, sizeof(text) - 1);
    close(fd);
    return size > 0 && atoi(text) == number;
}

// accepts COUNT: that many threads are asleep in accept() before the first connection comes.
COMMAND(accepts)
{
    isolate("127.0.0.1");
    long listening = listener(), count = atoi(args[0]);
    pthread_t threads[count];
    for (int i = 0; i < count; i++)
        threads[i] = start_thread(accept_one, (void *)listening);
    for (int i = 0; i < count; i++)
        while (!is_in_syscall(sleeping_tids[i], SYS_accept))
            usleep(1000);
    for (int i = 0; i < count; i++)
        MUST(dial());
    for (int i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
    return 0;
}

// connections COUNT: each gives a connect, an accept and two closes.
COMMAND(connections)
{
    isolate("127.0.0.1");
    int listening = listener();
    for (int i = 0; i < atoi(args[0]); i++) {
        int client = MUST(dial()), accepted = MUST(accept(listening, NULL, NULL));
        abort_connection(client);
        close(accepted);
    }
    return 0;
}

// datagrams COUNT ADDRESS: sends that many 1000-byte UDP packets from the present network namespace, then lives on.
COMMAND(datagrams)
{
    static char bytes[1000];
    struct sockaddr_in target = {.sin_family = AF_INET, .sin_port = htons(9), .sin_addr.s_addr = inet_addr(args[1])};
    int fd = MUST(socket(AF_INET, SOCK_DGRAM, 0));
    for (int i = 0; i < atoi(args[0]); i++)
        MUST(sendto(fd, bytes, sizeof(bytes), 0, (void *)&target, sizeof(target)));
    return pause();
}

socklen_t unix_address(struct sockaddr_un *address, const char *name)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    strncpy(address->sun_path, name, sizeof(address->sun_path) - 1);
    if (name[0] != '@')
        return sizeof(*address);
    address->sun_path[0] = 0;
    return offsetof(struct sockaddr_un, sun_path) + strlen(name);
}

// unix_connect stream|dgram BOUND_NAME DIALLED_NAME: one connect that fails, then one that succeeds.
COMMAND(unix_connect)
{
    int type = strcmp(args[0], "dgram") ? SOCK_STREAM : SOCK_DGRAM;
    int listening = MUST(socket(AF_UNIX, type, 0)), client = MUST(socket(AF_UNIX, type, 0));
    struct sockaddr_un bound, dialled;
    socklen_t bound_size = unix_address(&bound, args[1]), dialled_size = unix_address(&dialled, args[2]);
    MUST(connect(client, (void *)&dialled, dialled_size) == -1 ? 0 : -1);
    MUST(bind(listening, (void *)&bound, bound_size));
    listen(listening, 1);
    MUST(connect(client, (void *)&dialled, dialled_size));
    return 0;
}
