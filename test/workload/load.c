#include "workload.h"
#include <linux/bpf.h>
#include <linux/perf_event.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

static void touch(long mebibytes)
{
    if (mebibytes)
        MUST(mmap(NULL, mebibytes << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0) ==
                     MAP_FAILED
                 ? -1
                 : 0);
}

static void spin(clockid_t clock, double seconds)
{
    for (double end = seconds_on(clock) + seconds; seconds_on(clock) < end;)
        for (volatile int i = 0; i < 10000; i++)
            ;
}

// use MILLISECONDS MEBIBYTES [wait|pause]: touches that memory and uses that much CPU time.
COMMAND(use)
{
    touch(atol(args[1]));
    spin(CLOCK_THREAD_CPUTIME_ID, atof(args[0]) / 1000);
    if (args[2])
        wait_for_go();
    return args[2] && !strcmp(args[2], "pause") ? pause() : 0;
}

// hog: takes memory until it is killed.
COMMAND(hog)
{
    for (char *volatile block; (block = malloc(1 << 20));)
        memset(block, 1, 1 << 20);
    return 1;
}

// hogchild: the same in a child, which this process outlives.
COMMAND(hogchild)
{
    int child = MUST(fork());
    if (child == 0)
        return command_hog(args);
    wait(NULL);
    printf("{\"child\":%d}\n", child);
    return 0;
}

static volatile sig_atomic_t told_to_stop;

static void note_signal(int signal)
{
    told_to_stop = 1;
}

// compete CPU spin|doze: after a pause, runs on one CPU until SIGUSR1, then pauses again. Dozing works 1 ms and
// sleeps 2.
COMMAND(compete)
{
    pin_to(atoi(args[0]));
    signal(SIGUSR1, note_signal);
    // It must not spin for ever if the tests are killed.
    alarm(600);
    wait_for_go();
    while (!told_to_stop) {
        spin(CLOCK_MONOTONIC, 0.001);
        if (!strcmp(args[1], "doze"))
            usleep(2000);
    }
    wait_for_go();
    return 0;
}

// switches CPU ROUNDS: two processes on one CPU pass a byte to and fro, which is two context switches a round.
COMMAND(switches)
{
    int there[2], back[2], rounds = atoi(args[1]);
    char byte = 0;
    pin_to(atoi(args[0]));
    MUST(pipe(there) | pipe(back));
    int is_child = MUST(fork()) == 0;
    double start = seconds_on(CLOCK_MONOTONIC);
    for (int i = 0; i < rounds; i++)
        MUST(is_child ? read(there[0], &byte, 1) | write(back[1], &byte, 1)
                      : write(there[1], &byte, 1) | read(back[0], &byte, 1));
    if (!is_child)
        printf("{\"seconds\":%f}\n", seconds_on(CLOCK_MONOTONIC) - start);
    return 0;
}

// syscalls COUNT: getppid that many times, and a chdir that fails after every tenth.
COMMAND(syscalls)
{
    double start = seconds_on(CLOCK_MONOTONIC), used = cpu_seconds();
    for (int i = 0, count = atoi(args[0]); i < count; i++) {
        syscall(SYS_getppid);
        if (i % 10 == 0)
            syscall(SYS_chdir, "");
    }
    printf("{\"seconds\":%f,\"cpuSeconds\":%f}\n", seconds_on(CLOCK_MONOTONIC) - start, cpu_seconds() - used);
    return 0;
}

// direct FILE READS WRITES: direct I/O of 4 KiB, one request at a time.
COMMAND(direct)
{
    static char block[4096] __attribute__((aligned(4096)));
    int fd = MUST(open(args[0], O_RDWR | O_DIRECT));
    for (long i = 0; i < atol(args[1]); i++)
        MUST(pread(fd, block, sizeof(block), i % 4096 * 8192));
    for (long i = 0; i < atol(args[2]); i++)
        MUST(pwrite(fd, block, sizeof(block), i % 4096 * 8192));
    return 0;
}

static int load_program(int type, const char *name)
{
    // Older kernels count all of a user's programs and maps against this limit.
    setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY});
    struct bpf_insn code[] = {{.code = BPF_ALU64 | BPF_MOV | BPF_K}, {.code = BPF_JMP | BPF_EXIT}};
    union bpf_attr load = {.prog_type = type, .insns = (long)code, .insn_cnt = 2, .license = (long)"GPL"};
    strncpy(load.prog_name, name, sizeof(load.prog_name) - 1);
    return syscall(SYS_bpf, BPF_PROG_LOAD, &load, sizeof(load));
}

// bpf NAME: one load that fails, then a socket filter that is closed at once.
COMMAND(bpf)
{
    MUST(load_program(9999, "refused") == -1 ? 0 : -1);
    struct bpf_prog_info info = {};
    union bpf_attr query = {
        .info = {MUST(load_program(BPF_PROG_TYPE_SOCKET_FILTER, args[0])), sizeof(info), (long)&info}};
    MUST(syscall(SYS_bpf, BPF_OBJ_GET_INFO_BY_FD, &query, sizeof(query)));
    close(query.info.bpf_fd);
    printf("{\"pid\":%d,\"id\":%d}\n", getpid(), info.id);
    return 0;
}

// bpf_ids prog|map: the IDs that the kernel has. It opens none, because a program array that is opened and closed
// while the kernel is clearing it is never freed.
COMMAND(bpf_ids)
{
    int next = strcmp(args[0], "map") ? BPF_PROG_GET_NEXT_ID : BPF_MAP_GET_NEXT_ID;
    for (union bpf_attr step = {};; step.start_id = step.next_id) {
        int result = syscall(SYS_bpf, next, &step, sizeof(step));
        if (result < 0 && errno == ENOENT)
            return 0;
        MUST(result);
        printf("%u\n", step.next_id);
    }
}

// emptyhooks TRACEPOINT...: keeps a program that does nothing attached to each. A number is an ID from tracefs.
COMMAND(emptyhooks)
{
    for (; *args; args++) {
        struct perf_event_attr event = {.type = PERF_TYPE_TRACEPOINT, .size = sizeof(event), .config = atoi(*args)};
        if (event.config) {
            int fd = MUST(syscall(SYS_perf_event_open, &event, -1, 0, -1, 0));
            MUST(ioctl(fd, PERF_EVENT_IOC_SET_BPF, MUST(load_program(BPF_PROG_TYPE_TRACEPOINT, "empty"))));
            continue;
        }
        union bpf_attr hook = {
            .raw_tracepoint = {(long)*args, MUST(load_program(BPF_PROG_TYPE_RAW_TRACEPOINT, "empty"))}};
        MUST(syscall(SYS_bpf, BPF_RAW_TRACEPOINT_OPEN, &hook, sizeof(hook)));
    }
    wait_for_go();
    return 0;
}

// count_setgids ID COUNT: changes its group that many times, and prints what perf counted at the tracepoint with that
// ID.
COMMAND(count_setgids)
{
    struct perf_event_attr event = {.type = PERF_TYPE_TRACEPOINT, .size = sizeof(event), .config = atoi(args[0])};
    int fd = MUST(syscall(SYS_perf_event_open, &event, 0, -1, -1, 0));
    for (int i = 1; i <= atoi(args[1]); i++)
        MUST(syscall(SYS_setgid, i));
    long counted;
    MUST(read(fd, &counted, sizeof(counted)));
    printf("{\"counted\":%ld}\n", counted);
    return 0;
}

// cgroups make|remove|churn FORMAT COUNT: FORMAT has a %d, written %25d. To churn is to make each cgroup, run a process
// in it and remove it.
COMMAND(cgroups)
{
    for (int i = 0; i < atoi(args[2]); i++) {
        char path[4096];
        snprintf(path, sizeof(path), args[1], i);
        if (strcmp(args[0], "remove"))
            MUST(mkdir(path, 0755));
        if (!strcmp(args[0], "churn") && MUST(fork()) == 0) {
            MUST(chdir(path));
            _exit(MUST(write(open("cgroup.procs", O_WRONLY), "0", 1)) != 1);
        }
        wait(NULL);
        if (strcmp(args[0], "make"))
            MUST(rmdir(path));
    }
    return 0;
}

// sleepers FOLDER...: for each line of standard input up to an empty one, puts a sleeping child in that cgroup below
// each folder.
COMMAND(sleepers)
{
    for (char name[512]; fgets(name, sizeof(name), stdin) && name[0] != '\n';) {
        int child = MUST(fork());
        if (child == 0)
            return pause();
        name[strlen(name) - 1] = 0;
        for (char **folder = args; *folder; folder++) {
            char path[4096];
            snprintf(path, sizeof(path), "%s%s/cgroup.procs", *folder, name);
            int fd = MUST(open(path, O_WRONLY));
            MUST(dprintf(fd, "%d", child));
            close(fd);
        }
    }
    printf("{}\n");
    return 0;
}

// nest FOLDER NAME DEPTH: makes that many cgroups, each in the last, renames itself in the deepest, and after a pause
// removes them.
COMMAND(nest)
{
    int depth = atoi(args[2]);
    MUST(chdir(args[0]));
    int way_out = MUST(open("cgroup.procs", O_WRONLY));
    for (int i = 0; i < depth; i++)
        MUST(mkdir(args[1], 0755) ?: chdir(args[1]));
    MUST(write(open("cgroup.procs", O_WRONLY), "0", 1));
    MUST(prctl(PR_SET_NAME, "deep"));
    MUST(write(way_out, "0", 1));
    wait_for_go();
    for (int i = 0; i < depth; i++)
        MUST(chdir("..") ?: rmdir(args[1]));
    return 0;
}
