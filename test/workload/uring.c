// Socket calls that pass no syscall of their own.
#include "network.h"
#include <linux/io_uring.h>
#include <sys/mman.h>

// Runs one request on a ring of its own, and returns the result.
static int submit(struct io_uring_sqe request)
{
    struct io_uring_params ring = {};
    int fd = MUST(syscall(SYS_io_uring_setup, 1, &ring));
    char *queues = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, IORING_OFF_SQ_RING);
    *(struct io_uring_sqe *)mmap(NULL, sizeof(request), PROT_WRITE, MAP_SHARED, fd, IORING_OFF_SQES) = request;
    *(unsigned *)(queues + ring.sq_off.tail) = 1;
    MUST(syscall(SYS_io_uring_enter, fd, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0));
    return ((struct io_uring_cqe *)(queues + ring.cq_off.cqes))->res;
}

// uring NAME: through io_uring, connects to a Unix socket of that name and accepts a TCP connection.
COMMAND(uring)
{
    isolate("127.0.0.1");
    struct sockaddr_un address;
    socklen_t size = unix_address(&address, args[0]);
    int local = MUST(socket(AF_UNIX, SOCK_STREAM, 0)), client = MUST(socket(AF_UNIX, SOCK_STREAM, 0));
    MUST(bind(local, (void *)&address, size));
    MUST(listen(local, 1));
    MUST(submit((struct io_uring_sqe){.opcode = IORING_OP_CONNECT, .fd = client, .addr = (long)&address, .off = size}));
    int listening = listener();
    MUST(dial());
    MUST(submit((struct io_uring_sqe){.opcode = IORING_OP_ACCEPT, .fd = listening}));
    return 0;
}
