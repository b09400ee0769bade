// Sockets for workloads. The TCP ones are in a network namespace of the workload's own, on its loopback.
#pragma once

#include "workload.h"
#include <sys/un.h>

// What listener and dial use.
extern struct sockaddr_storage server;
extern int protocol;

void set_server(const char *address, int port);
// Enters the namespace of a process that has made one.
void join_network(const char *pid);
// Makes the namespace, sets `server`, and prints both.
void isolate(const char *address);
int listener(void);
int bound_datagram_socket(void);
// -1 if the connect fails.
int dial(void);
// Closes with a reset, which leaves no socket waiting.
void abort_connection(int fd);
// "@" first makes the name abstract.
socklen_t unix_address(struct sockaddr_un *address, const char *name);
// Whether the thread is asleep in that syscall.
int is_in_syscall(int tid, int number);
