// Workloads with known effects. Each command prints what it did as JSON lines.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

// Ends the program if a call failed.
#define MUST(call) must((long)(call), #call)
long must(long result, const char *what);

// Defines a command. `args` are the words after its name.
#define COMMAND(name)                                                                                                  \
    static int command_##name(char **args);                                                                            \
    __attribute__((constructor)) static void add_##name(void)                                                          \
    {                                                                                                                  \
        add_command(#name, command_##name);                                                                            \
    }                                                                                                                  \
    static int command_##name(char **args)
void add_command(const char *name, int (*run)(char **args));

double seconds_on(clockid_t clock);
// The CPU time of this process and of the children that it has waited for.
double cpu_seconds(void);
void pin_to(int cpu);
// Moves this process into the cgroups whose folders are given, one a line.
void join_cgroups(char *folders);
// Prints a line with this process's pid, then waits for a line or the end of standard input.
void wait_for_go(void);
pthread_t start_thread(void *(*run)(void *), void *argument);
// Waits for every child, and returns whether any failed.
int reap(void);
