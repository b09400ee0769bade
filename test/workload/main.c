// Usage: [CGROUPS=FOLDERS] workload COMMAND ARGUMENT...
// It first moves itself into those cgroups, one a line, so that nothing of its own start is counted there.
#include "workload.h"
#include <sys/resource.h>

static struct {
    const char *name;
    int (*run)(char **args);
} commands[64];
static int command_count;

void add_command(const char *name, int (*run)(char **args))
{
    commands[command_count].name = name;
    commands[command_count++].run = run;
}

long must(long result, const char *what)
{
    if (result < 0) {
        perror(what);
        exit(250);
    }
    return result;
}

double seconds_on(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

double cpu_seconds(void)
{
    struct rusage children;
    MUST(getrusage(RUSAGE_CHILDREN, &children));
    struct timeval user = children.ru_utime, system = children.ru_stime;
    return seconds_on(CLOCK_PROCESS_CPUTIME_ID) + user.tv_sec + system.tv_sec + (user.tv_usec + system.tv_usec) / 1e6;
}

void pin_to(int cpu)
{
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    MUST(sched_setaffinity(0, sizeof(set), &set));
}

void wait_for_go(void)
{
    char byte;
    printf("{\"pid\":%d}\n", getpid());
    while (read(0, &byte, 1) == 1 && byte != '\n')
        ;
}

pthread_t start_thread(void *(*run)(void *), void *argument)
{
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 1 << 17);
    MUST(-pthread_create(&thread, &attributes, run, argument));
    return thread;
}

int reap(void)
{
    int status, failed = 0;
    while (wait(&status) > 0)
        failed |= status;
    return failed != 0;
}

void join_cgroups(char *folders)
{
    for (char *folder = strtok(folders, "\n"); folder; folder = strtok(NULL, "\n")) {
        char path[8192];
        snprintf(path, sizeof(path), "%s/cgroup.procs", folder);
        int fd = MUST(open(path, O_WRONLY));
        MUST(write(fd, "0", 1));
        close(fd);
    }
    unsetenv("CGROUPS");
}

// Tests pass bytes that are not UTF-8 as %NN.
static char *unescape(char *text)
{
    char *out = text;
    for (char *in = text; *in; in++)
        if (*in == '%' && sscanf(in + 1, "%2hhx", (unsigned char *)out) == 1)
            in += 2, out++;
        else
            *out++ = *in;
    *out = 0;
    return text;
}

int main(int argc, char **argv)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int i = 1; i < argc; i++)
        unescape(argv[i]);
    if (getenv("CGROUPS"))
        join_cgroups(unescape(getenv("CGROUPS")));
    for (int i = 0; argc > 1 && i < command_count; i++)
        if (!strcmp(argv[1], commands[i].name))
            return commands[i].run(argv + 2);
    fprintf(stderr, "workload: no such command\n");
    return 251;
}
