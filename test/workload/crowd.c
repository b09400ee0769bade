// Processes that pass the same hooks at once, and so preempt each other inside them.
#include "network.h"
#include <linux/bpf.h>
#include <netinet/in.h>
#include <sys/prctl.h>

static void work(int member, int rounds, int id_changes)
{
    char name[32], number[32];
    struct sockaddr_un local;
    sprintf(name, "@member%d", member);
    socklen_t local_size = unix_address(&local, name);
    int local_listener = MUST(socket(AF_UNIX, SOCK_STREAM, 0));
    MUST(bind(local_listener, (void *)&local, local_size));
    MUST(listen(local_listener, 1));
    ((struct sockaddr_in *)&server)->sin_port = htons(8000 + member);
    int listening = listener();

    for (int round = 0; round < rounds; round++) {
        sprintf(number, "%d", round);
        int child = MUST(vfork());
        if (child == 0)
            _exit(execl("/proc/self/exe", name, "exit", "0", number, NULL));
        int client = MUST(dial()), accepted = MUST(accept(listening, NULL, NULL));
        abort_connection(client);
        close(accepted);
        client = MUST(socket(AF_UNIX, SOCK_STREAM, 0));
        MUST(connect(client, (void *)&local, local_size));
        close(MUST(accept(local_listener, NULL, NULL)));
        close(client);
        for (int change = 0; change < id_changes; change++)
            MUST(setresuid(change % 2 ? 0 : 1000 + member, -1, -1));
        MUST(prctl(PR_SET_NAME, name));
        MUST(unshare(CLONE_NEWUTS));
        MUST(waitpid(child, NULL, 0));
    }
}

// crowd PROCESSES ROUNDS ID_CHANGES: in a round, each process starts a program, makes and accepts a TCP and a Unix
// connection, changes its user that often (an even number), renames itself and enters a new namespace.
COMMAND(crowd)
{
    isolate("127.0.0.1");
    for (int member = 0; member < atoi(args[0]); member++) {
        if (MUST(fork()) == 0) {
            work(member, atoi(args[1]), atoi(args[2]));
            _exit(0);
        }
    }
    return reap();
}

// read_map: reads a BPF map without rest, as no real tool does, until it is killed.
COMMAND(read_map)
{
    union bpf_attr shape = {.map_type = BPF_MAP_TYPE_ARRAY, .key_size = 4, .value_size = 8, .max_entries = 1};
    long key = 0, value;
    union bpf_attr lookup = {.key = (long)&key, .value = (long)&value};
    lookup.map_fd = MUST(syscall(SYS_bpf, BPF_MAP_CREATE, &shape, sizeof(shape)));
    alarm(600);
    printf("{}\n");
    while (syscall(SYS_bpf, BPF_MAP_LOOKUP_ELEM, &lookup, sizeof(lookup)) == 0)
        ;
    return 1;
}
