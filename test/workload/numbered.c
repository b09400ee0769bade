// Workloads that go on until they are told to stop, and then say how far they came.
#include "network.h"
#include <poll.h>
#include <sys/prctl.h>

static int is_told_to_stop(void)
{
    return poll(&(struct pollfd){0, POLLIN}, 1, 0);
}

static void step(long number)
{
    char name[24];
    sprintf(name, "%ld", number);
    MUST(prctl(PR_SET_NAME, name));
    MUST(syscall(SYS_setresuid, number + 1, -1, -1));
}

// numbered MICROSECONDS: step N takes N as its name and N + 1 as its real user, and sleeps. Each tenth also runs
// `child exit 0 N`, and makes a TCP connection.
COMMAND(numbered)
{
    isolate("127.0.0.1");
    int listening = listener();
    long number = 0;
    for (; !is_told_to_stop(); number++) {
        step(number);
        if (number % 10 == 0) {
            char text[24];
            sprintf(text, "%ld", number);
            int child = MUST(vfork());
            if (child == 0)
                _exit(execl("/proc/self/exe", "child", "exit", "0", text, NULL));
            int client = MUST(dial()), accepted = MUST(accept(listening, NULL, NULL));
            abort_connection(client);
            close(accepted);
            MUST(waitpid(child, NULL, 0));
        }
        usleep(atoi(args[0]));
    }
    printf("{\"pid\":%d,\"steps\":%ld}\n", getpid(), number);
    return 0;
}

// restless: only the two changes, without rest, so that it is inside a hook for much of the time.
COMMAND(restless)
{
    long number = 0;
    while (number % 1000 || !is_told_to_stop())
        step(number++);
    printf("{\"pid\":%d,\"steps\":%ld}\n", getpid(), number);
    return 0;
}
