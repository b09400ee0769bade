#include "workload.h"
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/resource.h>

// exit CODE ANYTHING...
COMMAND(exit)
{
    return atoi(args[0]);
}

// exec PROGRAM ARGUMENT...
COMMAND(exec)
{
    return MUST(execvp(args[0], args));
}

// wait: lives until standard input has a line or ends.
COMMAND(wait)
{
    wait_for_go();
    return 0;
}

// pause: lives until it is killed.
COMMAND(pause)
{
    return pause();
}

// execs COUNT [PROGRAM]: child number i runs this or that program as `child exit (i % 200) i`.
COMMAND(execs)
{
    double start = seconds_on(CLOCK_MONOTONIC);
    for (int i = 0; i < atoi(args[0]); i++) {
        char code[16], number[16];
        sprintf(code, "%d", i % 200);
        sprintf(number, "%d", i);
        if (MUST(fork()) == 0)
            MUST(execl(args[1] ?: "/proc/self/exe", "child", "exit", code, number, NULL));
        wait(NULL);
    }
    printf("{\"pid\":%d,\"seconds\":%f}\n", getpid(), seconds_on(CLOCK_MONOTONIC) - start);
    return 0;
}

// laps CPU PROGRAM: for each number on standard input, forks, runs the program and waits that many times, and prints
// the CPU time of each lap.
COMMAND(laps)
{
    pin_to(atoi(args[0]));
    for (int count; scanf("%d", &count) == 1;) {
        double ends[count + 1];
        ends[0] = cpu_seconds();
        for (int i = 1; i <= count; i++) {
            if (MUST(fork()) == 0)
                MUST(execl(args[1], args[1], NULL));
            wait(NULL);
            ends[i] = cpu_seconds();
        }
        for (int i = 1; i <= count; i++)
            printf("%c%.9f", i == 1 ? '[' : ',', ends[i] - ends[i - 1]);
        printf("]\n");
    }
    return 0;
}

// forks COUNT
COMMAND(forks)
{
    for (int i = 0; i < atoi(args[0]); i++) {
        if (MUST(fork()) == 0)
            _exit(0);
        wait(NULL);
    }
    return 0;
}

// renames COUNT [PER_SECOND]: the cheapest event there is. The names count up from 0.
COMMAND(renames)
{
    double rate = args[1] ? atof(args[1]) : 0, start = seconds_on(CLOCK_MONOTONIC);
    long count = atol(args[0]), burst = rate > 50000 ? rate / 2000 : rate > 10000 ? rate / 10000 : 1;
    for (long i = 0; i < count; i++) {
        char name[24];
        sprintf(name, "%ld", i);
        prctl(PR_SET_NAME, name);
        double early = rate && i % burst == 0 ? start + i / rate - seconds_on(CLOCK_MONOTONIC) : 0;
        if (early > 0)
            usleep(early * 1e6);
    }
    printf("{\"pid\":%d,\"seconds\":%f}\n", getpid(), seconds_on(CLOCK_MONOTONIC) - start);
    return 0;
}

// rename NAME
COMMAND(rename)
{
    return prctl(PR_SET_NAME, args[0]);
}

static void *sleep_forever(void *unused)
{
    pause();
    return NULL;
}

static void *end_process(void *unused)
{
    usleep(10000);
    _exit(7);
}

// threads COUNT: that many processes. In each, the leader ends first, and then one of nine threads exits with 7.
COMMAND(threads)
{
    for (int i = 0; i < atoi(args[0]); i++) {
        if (MUST(fork()) == 0) {
            for (int thread = 0; thread < 8; thread++)
                start_thread(sleep_forever, NULL);
            start_thread(end_process, NULL);
            syscall(SYS_exit, 1);
        }
        wait(NULL);
    }
    return 0;
}

// team COUNT [leave]: starts that many sleeping threads. Then the leader waits, or ends by itself.
COMMAND(team)
{
    for (int i = 0; i < atoi(args[0]); i++)
        start_thread(sleep_forever, NULL);
    printf("{}\n");
    return args[1] ? syscall(SYS_exit, 0) : pause();
}

// identity: a child changes all that the proc connector reports, is traced, and aborts. Calls that fail or change
// nothing are mixed in.
COMMAND(identity)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){1, 1});
    int child = MUST(fork());
    if (child == 0) {
        MUST(setsid());
        setsid();
        MUST(prctl(PR_SET_NAME, "renamed"));
        MUST(setuid(0));
        MUST(setresgid(2001, 2002, 2002));
        MUST(setresuid(1001, 1002, 1002));
        MUST(setuid(0) == -1 ? 0 : -1);
        raise(SIGSTOP);
        abort();
    }
    waitpid(child, NULL, WUNTRACED);
    ptrace(PTRACE_ATTACH, getpid(), 0, 0);
    MUST(ptrace(PTRACE_ATTACH, child, 0, 0));
    waitpid(child, NULL, 0);
    MUST(ptrace(PTRACE_DETACH, child, 0, 0));
    kill(child, SIGCONT);
    waitpid(child, NULL, 0);
    printf("{\"pid\":%d,\"child\":%d}\n", getpid(), child);
    return 0;
}

static void print_namespaces(const char *step)
{
    const char *types[] = {"cgroup", "ipc", "mnt", "net", "pid", "pid_for_children", "time", "time_for_children",
                           "user",   "uts"};
    printf("{\"step\":\"%s\",\"inodes\":{", step);
    for (int i = 0; i < 10; i++) {
        char path[64];
        struct stat file = {};
        sprintf(path, "/proc/self/ns/%s", types[i]);
        stat(path, &file);
        printf("%s\"%s\":%lu", i ? "," : "", types[i], file.st_ino);
    }
    printf("}}\n");
}

// shownamespaces STEP
COMMAND(shownamespaces)
{
    print_namespaces(args[0]);
    return 0;
}

// namespaces: prints its namespaces at the start and after each step. The last step is an exec.
COMMAND(namespaces)
{
    int uts = MUST(open("/proc/self/ns/uts", O_RDONLY));
    print_namespaces("start");
    if (MUST(syscall(SYS_clone, CLONE_NEWUSER | CLONE_NEWPID | CLONE_NEWNS | SIGCHLD, 0, 0, 0, 0)) == 0) {
        print_namespaces("clone");
        _exit(0);
    }
    wait(NULL);
    MUST(unshare(0));
    MUST(setns(uts, 0));
    MUST(unshare(CLONE_NEWUTS | 1) == -1 ? 0 : -1);
    MUST(setns(-1, 0) == -1 ? 0 : -1);
    MUST(unshare(CLONE_NEWUTS | CLONE_NEWCGROUP));
    print_namespaces("unshare");
    MUST(setns(uts, 0));
    print_namespaces("setns");
    MUST(unshare(CLONE_NEWTIME));
    print_namespaces("unshare");
    MUST(unshare(CLONE_NEWUSER));
    print_namespaces("unshare");
    return MUST(execl("/proc/self/exe", "workload", "shownamespaces", "exec", NULL));
}
