// Workloads in trouble.
#include "network.h"

// needy [here]: connects to a port where nothing listens, in a new network namespace or this one, and gives up with 3.
COMMAND(needy)
{
    if (args[0])
        set_server("127.0.0.1", 7000);
    else
        isolate("127.0.0.1");
    return dial() == -1 ? 3 : 0;
}

// dialling PID COUNT: starts that many connects to port 7000 in that process's network namespace, and waits for ever.
COMMAND(dialling)
{
    int count = atoi(args[1]), sockets[count], home = MUST(open("/proc/self/ns/net", O_RDONLY));
    join_network(args[0]);
    for (int i = 0; i < count; i++)
        sockets[i] = MUST(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0));
    // On cgroup v1 a drop counts for whoever is in its namespace.
    MUST(setns(home, CLONE_NEWNET));
    set_server("127.0.0.1", 7000);
    for (int i = 0; i < count; i++)
        (void)!connect(sockets[i], (void *)&server, sizeof(server));
    return pause();
}

// reread FILE MEBIBYTES: reads that much of it through the page cache, again and again.
COMMAND(reread)
{
    static char block[1 << 16];
    int fd = MUST(open(args[0], O_RDONLY));
    alarm(600);
    for (long offset = 0;; offset = (offset + sizeof(block)) % (atol(args[1]) << 20))
        MUST(pread(fd, block, sizeof(block), offset));
    return 0;
}

// expendable: after a pause, takes memory until it is killed, and is the OOM killer's first choice.
COMMAND(expendable)
{
    MUST(write(MUST(open("/proc/self/oom_score_adj", O_WRONLY)), "1000", 4));
    wait_for_go();
    for (char *volatile block; (block = malloc(1 << 20));)
        memset(block, 1, 1 << 20);
    return 1;
}
