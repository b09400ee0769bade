// Calls that sleep. Each command prints a line once they do, and lets them go on when standard input has a line.
#include "network.h"
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <linux/userfaultfd.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

// Forks a child that makes the call, and returns once it is asleep in it.
#define ASLEEP_IN(number, call)                                                                                        \
    do {                                                                                                               \
        int child = MUST(fork());                                                                                      \
        if (child == 0)                                                                                                \
            _exit(MUST(call) < 0);                                                                                     \
        while (!is_in_syscall(child, number))                                                                          \
            usleep(1000);                                                                                              \
    } while (0)

// sleep_in_accept WORKERS CONNECTIONS PROTOCOL: each worker takes one connection, and this process takes the rest.
COMMAND(sleep_in_accept)
{
    int workers = atoi(args[0]), connections = atoi(args[1]);
    protocol = atoi(args[2]);
    isolate("127.0.0.1");
    int listening = listener();
    for (int i = 0; i < workers; i++)
        ASLEEP_IN(SYS_accept, accept(listening, NULL, NULL));
    wait_for_go();
    for (int i = 0; i < connections; i++)
        MUST(dial());
    int failed = reap();
    for (int i = workers; i < connections; i++)
        MUST(accept(listening, NULL, NULL));
    return failed;
}

// sleep_in_connect CLIENTS PATH: that many wait for room in a Unix socket's backlog, which one earlier connect fills.
COMMAND(sleep_in_connect)
{
    struct sockaddr_un address;
    socklen_t size = unix_address(&address, args[1]);
    int listening = MUST(socket(AF_UNIX, SOCK_STREAM, 0));
    MUST(bind(listening, (void *)&address, size));
    MUST(listen(listening, 0));
    MUST(connect(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&address, size));
    for (int i = 0; i < atoi(args[0]); i++)
        ASLEEP_IN(SYS_connect, connect(socket(AF_UNIX, SOCK_STREAM, 0), (void *)&address, size));
    wait_for_go();
    for (int i = 0; i <= atoi(args[0]); i++)
        MUST(accept(listening, NULL, NULL));
    return reap();
}

static void *ask_for_link(void *answer)
{
    struct ifreq request = {.ifr_name = "lo", .ifr_data = answer};
    ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCETHTOOL, &request);
    return NULL;
}

// sleep_in_unshare: a new network namespace waits for the kernel's one lock on network devices. A thread holds that
// while it waits for the page to which its answer goes, so this stalls the whole machine: it is for guests.
COMMAND(sleep_in_unshare)
{
    int page = getpagesize(), faults = MUST(syscall(SYS_userfaultfd, 0));
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct uffdio_range absent = {(long)pages + page, page};
    MUST(ioctl(faults, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}));
    MUST(ioctl(faults, UFFDIO_REGISTER, &(struct uffdio_register){absent, UFFDIO_REGISTER_MODE_MISSING}));
    int *command = (int *)(pages + page) - 1;
    *command = ETHTOOL_GLINK;
    start_thread(ask_for_link, command);
    MUST(read(faults, &(struct uffd_msg){}, sizeof(struct uffd_msg)));
    ASLEEP_IN(SYS_unshare, unshare(CLONE_NEWNET));
    wait_for_go();
    MUST(ioctl(faults, UFFDIO_ZEROPAGE, &(struct uffdio_zeropage){absent}));
    return reap();
}
