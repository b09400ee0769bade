// What a pod's container does on an everyday node, for the benchmark of one.
#include "network.h"

#define PROBE_SECONDS 5

// A query for the address of db.shop.svc.cluster.local, and then the record that answers it.
static const char QUERY[] = "\0\1\1\0\0\1\0\0\0\0\0\0\2db\4shop\3svc\7cluster\5local\0\0\1\0\1";
static const char RECORD[] = "\300\14\0\1\0\1\0\0\0\36\0\4\177\0\0\1";

static void look_up(int resolver, const struct sockaddr_storage *address)
{
    char message[512];
    struct sockaddr_storage peer;
    int client = MUST(socket(AF_INET, SOCK_DGRAM, 0));
    MUST(connect(client, (void *)address, sizeof(*address)));
    MUST(write(client, QUERY, sizeof(QUERY) - 1));
    int size = MUST(recvfrom(resolver, message, 256, 0, (void *)&peer, &(socklen_t){sizeof(peer)}));
    message[2] |= 0x80;
    message[7] = 1;
    memcpy(message + size, RECORD, sizeof(RECORD) - 1);
    MUST(sendto(resolver, message, size + sizeof(RECORD) - 1, 0, (void *)&peer, sizeof(peer)));
    MUST(read(client, message, sizeof(message)));
    close(client);
}

static void request(int listening, double cpu_seconds)
{
    static char bytes[2000];
    int client = MUST(dial()), served = MUST(accept(listening, NULL, NULL));
    for (double end = seconds_on(CLOCK_THREAD_CPUTIME_ID) + cpu_seconds; seconds_on(CLOCK_THREAD_CPUTIME_ID) < end;)
        ;
    MUST(write(served, bytes, sizeof(bytes)));
    close(served);
    MUST(recv(client, bytes, sizeof(bytes), MSG_WAITALL));
    close(client);
}

static void *probe(void *phase)
{
    for (usleep(atof(phase) * PROBE_SECONDS * 1e6);; sleep(PROBE_SECONDS))
        MUST(system("cat /proc/self/stat >/dev/null && true"));
    return NULL;
}

// service PID RATE PHASE: in that process's network namespace, makes and serves RATE requests a second, each after a
// DNS lookup, and runs a health check through a shell. PHASE, from 0 to 1, keeps services out of step.
COMMAND(service)
{
    double period = 1 / atof(args[1]);
    join_network(args[0]);
    set_server("127.0.0.1", 53);
    struct sockaddr_storage resolver_address = server;
    int resolver = bound_datagram_socket();
    set_server("127.0.0.1", 8080);
    int listening = listener();
    start_thread(probe, args[2]);
    for (usleep(atof(args[2]) * period * 1e6);; usleep(period * 1e6)) {
        look_up(resolver, &resolver_address);
        request(listening, 0.001);
    }
    return 0;
}
