// steps STEP...: sets a process up, one step after another. A step that forks leaves the rest to the child.
#include "workload.h"
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sendfile.h>

// As the host's /proc shows it, in any PID namespace.
static int host_pid(void)
{
    char link[16] = "";
    MUST(readlink("/proc/self", link, sizeof(link) - 1));
    return atoi(link);
}

static const struct {
    const char *name;
    int flag;
} types[] = {{"pid", CLONE_NEWPID}, {"net", CLONE_NEWNET}, {"uts", CLONE_NEWUTS}, {"mnt", CLONE_NEWNS}};
#define EACH_TYPE(list)                                                                                                \
    for (int i = 0; i < 4; i++)                                                                                        \
        if (strstr(list, types[i].name))

static void make_namespaces(const char *list)
{
    EACH_TYPE(list) MUST(unshare(types[i].flag));
    if (strstr(list, "mnt"))
        MUST(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
}

static void join_namespaces(const char *pid, const char *list)
{
    EACH_TYPE(list)
    {
        char path[64];
        sprintf(path, "/proc/%s/ns/%s", pid, types[i].name);
        MUST(setns(MUST(open(path, O_RDONLY | O_CLOEXEC)), 0));
    }
}

static void fork_and_wait(void)
{
    int status, child = MUST(fork());
    if (child == 0)
        return;
    struct rusage usage;
    MUST(wait4(child, &status, 0, &usage));
    printf("{\"peakBytes\":%ld,\"cpuSeconds\":%f}\n", 1024 * usage.ru_maxrss,
           usage.ru_utime.tv_sec + usage.ru_stime.tv_sec + (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6);
    exit(WEXITSTATUS(status));
}

static void become_orphan(void)
{
    int parent = getpid();
    if (MUST(fork()) > 0)
        exit(0);
    while (getppid() == parent)
        usleep(1000);
}

// The child takes the next `count` words, the last of which must be an exec's. The parent skips them.
static char **fork_aside(char **words, int count)
{
    if (MUST(fork()) > 0)
        return words + count;
    words[count] = NULL;
    return words;
}

static void take_terminal(void)
{
    int master = MUST(posix_openpt(O_RDWR | O_NOCTTY));
    MUST(unlockpt(master));
    MUST(setsid());
    MUST(ioctl(MUST(open(ptsname(master), O_RDWR | O_NOCTTY)), TIOCSCTTY, 0));
}

static void keep_capabilities(unsigned long long mask)
{
    for (int capability = 0; capability < 64; capability++)
        if (!(mask >> capability & 1))
            prctl(PR_CAPBSET_DROP, capability);
}

static void copy_self(int to)
{
    int self = MUST(open("/proc/self/exe", O_RDONLY | O_CLOEXEC));
    while (MUST(sendfile(to, self, NULL, 1 << 24)) > 0)
        ;
}

static void raise_again(int number)
{
    signal(number, SIG_DFL);
    raise(number);
}

static void note_signal(int number)
{
    printf("{\"handled\":%d}\n", number);
}

static void block(int number)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    sigprocmask(SIG_BLOCK, &set, NULL);
}

static void *burn(void *seconds)
{
    while (seconds_on(CLOCK_THREAD_CPUTIME_ID) < atof(seconds))
        ;
    return NULL;
}

static void *burn_and_stay(void *seconds)
{
    burn(seconds);
    kill(getpid(), SIGUSR2);
    pause();
    return NULL;
}

// One thread has ended, and another is still there.
static void burn_in_threads(char *seconds)
{
    sigset_t set;
    int number;
    block(SIGUSR2);
    sigprocmask(SIG_BLOCK, NULL, &set);
    pthread_join(start_thread(burn, seconds), NULL);
    start_thread(burn_and_stay, seconds);
    sigwait(&set, &number);
}

static void touch_memory(size_t size)
{
    munmap((void *)MUST(mmap(NULL, size, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0)), size);
}

#define STEP(name, count, ...)                                                                                         \
    if (!strcmp(args[0], name)) {                                                                                      \
        __VA_ARGS__;                                                                                                   \
        return args + 1 + count;                                                                                       \
    }

// Returns the words that are left.
static char **take_step(char **args)
{
    static int held;
    if (!strcmp(args[0], "aside"))
        return fork_aside(args + 2, atoi(args[1]));
    STEP("pid", 0, printf("{\"pid\":%d}\n", host_pid()))
    STEP("wait", 0, wait_for_go())
    STEP("pause", 0, for (;;) pause())
    STEP("fork", 0, fork_and_wait())
    STEP("orphan", 0, become_orphan())
    STEP("cgroups", 1, join_cgroups(args[1]))
    STEP("unshare", 1, make_namespaces(args[1]))
    STEP("join", 2, join_namespaces(args[1], args[2]))
    STEP("terminal", 0, take_terminal())
    STEP("session", 0, MUST(setsid()))
    STEP("capabilities", 1, keep_capabilities(strtoull(args[1], NULL, 16)))
    STEP("user", 1, MUST(setuid(atoi(args[1]))))
    STEP("cd", 1, MUST(chdir(args[1])))
    STEP("chroot", 1, MUST(chroot(args[1])))
    STEP("mkdir", 1, MUST(mkdir(args[1], 0755)))
    STEP("mount", 3, MUST(mount(args[1], args[2], args[1], 0, args[3])))
    STEP("copy", 1, held = MUST(creat(args[1], 0755)), copy_self(held), close(held))
    STEP("unlink", 1, MUST(unlink(args[1])))
    STEP("hold", 1, held = MUST(open(args[1], O_RDONLY)))
    STEP("memfd", 1, held = MUST(memfd_create(args[1], 0)), copy_self(held))
    STEP("handle", 1, signal(atoi(args[1]), note_signal))
    STEP("reraise", 1, signal(atoi(args[1]), raise_again))
    STEP("ignore", 1, signal(atoi(args[1]), SIG_IGN))
    STEP("block", 1, block(atoi(args[1])))
    STEP("kill", 2, MUST(kill(atoi(args[1]), atoi(args[2]))))
    STEP("raise", 1, raise(atoi(args[1])))
    STEP("alarm", 0, ualarm(1000, 0))
    STEP("burn", 1, burn(args[1]))
    STEP("threads", 1, burn_in_threads(args[1]))
    STEP("touch", 1, touch_memory(atol(args[1])))
    STEP("exec", 0, MUST(execv(args[1], args + 1)))
    STEP("execheld", 0, MUST(fexecve(held, args, environ)))
    fprintf(stderr, "workload: no step %s\n", args[0]);
    exit(251);
}

COMMAND(steps)
{
    while (*args)
        args = take_step(args);
    return 0;
}
