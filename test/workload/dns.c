// DNS traffic, and ways into the network namespaces that the tests make for it.
#include "network.h"
#include <sys/mount.h>

static int from_hex(unsigned char *out, const char *text)
{
    int size = 0;
    while (sscanf(text + 2 * size, "%2hhx", out + size) == 1)
        size++;
    return size;
}

// namespace: makes a network namespace, and keeps it until it is killed.
COMMAND(namespace)
{
    isolate("127.0.0.1");
    return pause();
}

// within PID RESOLV_CONF PROGRAM ARGUMENT...: runs it in that process's network namespace. Unless RESOLV_CONF is
// empty, that is all it finds in /etc, and it finds no name service of the host's.
COMMAND(within)
{
    join_network(args[0]);
    if (*args[1]) {
        MUST(unshare(CLONE_NEWNS));
        MUST(mount("", "/", NULL, MS_REC | MS_PRIVATE, NULL));
        MUST(mount("none", "/etc", "tmpfs", 0, NULL));
        MUST(access("/var/run/nscd", F_OK) ? 0 : mount("none", "/var/run/nscd", "tmpfs", 0, NULL));
        MUST(dprintf(MUST(creat("/etc/resolv.conf", 0644)), "%s\n", args[1]));
    }
    return MUST(execvp(args[2], args + 2));
}

// ask PID connected|unconnected|unanswered|twice COUNT SERVER QUERY...: sends each query, in hexadecimal, that many
// times from a new socket in that process's network namespace. The last two ways wait for no answer.
COMMAND(ask)
{
    unsigned char query[512];
    join_network(args[0]);
    for (char **pair = args + 3; *pair; pair += 2) {
        set_server(pair[0], 53);
        for (int i = 0, size = from_hex(query, pair[1]); i < atoi(args[2]); i++) {
            int fd = MUST(socket(server.ss_family, SOCK_DGRAM, 0)), is_connected = !strcmp(args[1], "connected");
            double start = seconds_on(CLOCK_BOOTTIME);
            MUST(is_connected ? connect(fd, (void *)&server, sizeof(server)) : 0);
            for (int sent = 0; sent <= !strcmp(args[1], "twice"); sent++)
                MUST(sendto(fd, query, size, 0, is_connected ? NULL : (void *)&server, sizeof(server)));
            // Left open, the socket keeps its port from the next.
            if (!strstr(args[1], "connected"))
                continue;
            MUST(recv(fd, &(char){0}, 1, 0));
            printf("{\"seconds\":%f}\n", seconds_on(CLOCK_BOOTTIME) - start);
            close(fd);
        }
    }
    return 0;
}

// The kernel puts what follows a datagram's first piece in pages, as many network cards do with all of it.
static void send_in_pieces(int fd, const char *text, const void *peer, int is_paged)
{
    unsigned char message[4096];
    int size = from_hex(message, text), first = is_paged && size > 1;
    if (first)
        MUST(sendto(fd, message, first, MSG_MORE, peer, sizeof(server)));
    MUST(sendto(fd, message + first, size - first, 0, peer, sizeof(server)));
}

// Returns the client's socket.
static int exchange_once(int serving, const char *query, const char *answer, int microseconds, int is_paged)
{
    struct sockaddr_storage peer;
    int client = MUST(socket(server.ss_family, SOCK_DGRAM, 0));
    send_in_pieces(client, query, &server, is_paged);
    MUST(recvfrom(serving, &(char){0}, 1, 0, (void *)&peer, &(socklen_t){sizeof(peer)}));
    usleep(microseconds);
    send_in_pieces(serving, answer, &peer, is_paged);
    MUST(recv(client, &(char){0}, 1, 0));
    return client;
}

// exchange ADDRESS linear|paged MICROSECONDS QUERY ANSWER...: is both client and server, and answers after that time.
COMMAND(exchange)
{
    isolate(args[0]);
    set_server(args[0], 53);
    int serving = bound_datagram_socket();
    for (char **pair = args + 3; *pair; pair += 2)
        exchange_once(serving, pair[0], pair[1], atoi(args[2]), !strcmp(args[1], "paged"));
    return 0;
}

// troubled: for ever gets SERVFAIL, late, and overfills a UDP buffer.
COMMAND(troubled)
{
    isolate("127.0.0.1");
    int deaf = bound_datagram_socket();
    MUST(setsockopt(deaf, SOL_SOCKET, SO_RCVBUF, &(int){1}, sizeof(int)));
    MUST(connect(deaf, (void *)&server, sizeof(server)));
    set_server("127.0.0.1", 53);
    for (int serving = bound_datagram_socket();;) {
        close(exchange_once(serving, "0001010000010000000000000000010001", "0001818200010000000000000000010001", 400000,
                            0));
        for (int i = 0; i < 10; i++)
            MUST(write(deaf, "x", 1));
    }
    return 0;
}
