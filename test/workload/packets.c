// Packets that the kernel drops, and steady traffic for the benchmarks.
#include "network.h"
#include <netinet/in.h>

// deaf PID: on port 7000 in that process's network namespace, accepts no connection and reads no datagram.
COMMAND(deaf)
{
    join_network(args[0]);
    set_server("::", 7000);
    MUST(listen(listener(), 1));
    MUST(setsockopt(bound_datagram_socket(), SOL_SOCKET, SO_RCVBUF, &(int){1}, sizeof(int)));
    wait_for_go();
    return 0;
}

// pester PID tcp|udp PORT COUNT ADDRESS...: sends that many SYNs or datagrams to each, and waits for nothing.
COMMAND(pester)
{
    static char bytes[1000];
    int is_tcp = !strcmp(args[1], "tcp");
    join_network(args[0]);
    for (char **address = args + 4; *address; address++) {
        set_server(*address, atoi(args[2]));
        for (int i = 0; i < atoi(args[3]); i++) {
            int fd = MUST(socket(server.ss_family, SOCK_NONBLOCK | (is_tcp ? SOCK_STREAM : SOCK_DGRAM), 0));
            if (!connect(fd, (void *)&server, sizeof(server)) && !is_tcp)
                send(fd, bytes, sizeof(bytes), 0);
        }
    }
    return 0;
}

// bulk MEBIBYTES: sends that much to another process over TCP on the loopback.
COMMAND(bulk)
{
    static char bytes[1 << 17];
    set_server("127.0.0.1", 0);
    int listening = listener();
    MUST(getsockname(listening, (void *)&server, &(socklen_t){sizeof(server)}));
    if (MUST(fork()) == 0) {
        for (int fd = MUST(accept(listening, NULL, NULL)); MUST(read(fd, bytes, sizeof(bytes)));)
            ;
        return 0;
    }
    int fd = MUST(dial());
    double start = cpu_seconds();
    for (long left = atol(args[0]) << 20; left > 0;)
        left -= MUST(write(fd, bytes, sizeof(bytes)));
    close(fd);
    int failed = reap();
    printf("{\"cpuSeconds\":%f}\n", cpu_seconds() - start);
    return failed;
}

// pingpong ROUNDS [unconnected]: sends a datagram to another process on the loopback and back, that many times.
COMMAND(pingpong)
{
    char bytes[64] = "";
    int ends[2];
    struct sockaddr_storage addresses[2];
    set_server("127.0.0.1", 0);
    for (int i = 0; i < 2; i++) {
        ends[i] = bound_datagram_socket();
        MUST(getsockname(ends[i], (void *)&addresses[i], &(socklen_t){sizeof(server)}));
    }
    int is_child = MUST(fork()) == 0, fd = ends[is_child];
    void *other = &addresses[!is_child];
    if (!args[1])
        MUST(connect(fd, other, sizeof(server)));
    double start = cpu_seconds();
    for (int i = 0; i < 2 * atoi(args[0]); i++)
        if (i % 2 != is_child)
            MUST(read(fd, bytes, sizeof(bytes)));
        else
            MUST(args[1] ? sendto(fd, bytes, sizeof(bytes), 0, other, sizeof(server))
                         : write(fd, bytes, sizeof(bytes)));
    int failed = reap();
    if (!is_child)
        printf("{\"cpuSeconds\":%f}\n", cpu_seconds() - start);
    return failed;
}
