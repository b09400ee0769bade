// hanging FOLDER: in a mount namespace of its own, mounts a file system in which every name is this program. It prints
// a line and serves it. Each file can be opened once; later opens get no answer, and print a line.
#include "workload.h"
#include <linux/fuse.h>
#include <sys/mount.h>
#include <sys/uio.h>

static int device;

static void reply(struct fuse_in_header *request, int error, void *body, size_t size)
{
    struct fuse_out_header header = {sizeof(header) + size, -error, request->unique};
    writev(device, (struct iovec[]){{&header, sizeof(header)}, {body, size}}, 2);
}

COMMAND(hanging)
{
    static char message[1 << 18], content[1 << 20], options[128], opened[256];
    int self = MUST(open("/proc/self/exe", O_RDONLY));
    off_t size = lseek(self, 0, SEEK_END);
    device = MUST(open("/dev/fuse", O_RDWR));
    sprintf(options, "fd=%d,rootmode=40000,user_id=0,group_id=0", device);
    MUST(unshare(CLONE_NEWNS));
    MUST(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
    MUST(mount("hanging", args[0], "fuse", 0, options));
    printf("{}\n");
    for (struct fuse_in_header *request = (void *)message; MUST(read(device, message, sizeof(message))) > 0;) {
        void *body = request + 1;
        // A name's first letter is its inode's number.
        unsigned node = request->opcode == FUSE_LOOKUP ? *(unsigned char *)body : request->nodeid;
        struct fuse_attr file = {.ino = node, .size = size, .nlink = 1, .mode = 0755 | (node == 1 ? S_IFDIR : S_IFREG)};
#define REPLY(type, ...) reply(request, 0, &(struct type){__VA_ARGS__}, sizeof(struct type))
        if (request->opcode == FUSE_INIT)
            REPLY(fuse_init_out, .major = 7, .minor = 31, .max_write = 4096);
        else if (request->opcode == FUSE_LOOKUP)
            REPLY(fuse_entry_out, .nodeid = node, .entry_valid = 1000, .attr_valid = 1000, .attr = file);
        else if (request->opcode == FUSE_GETATTR)
            REPLY(fuse_attr_out, .attr_valid = 1000, .attr = file);
        else if (request->opcode == FUSE_OPEN && opened[node]++)
            printf("{\"hung\":%u}\n", node);
        else if (request->opcode == FUSE_OPEN)
            REPLY(fuse_open_out);
        else if (request->opcode == FUSE_READ) {
            struct fuse_read_in *part = body;
            reply(request, 0, content, MUST(pread(self, content, part->size, part->offset)));
        } else if (request->opcode != FUSE_FORGET && request->opcode != FUSE_BATCH_FORGET)
            reply(request, ENOSYS, NULL, 0);
    }
    return 0;
}
