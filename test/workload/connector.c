#include "workload.h"
#include <linux/cn_proc.h>
#include <linux/connector.h>
#include <linux/netlink.h>

static void print_event(const struct proc_event *event)
{
    const typeof(event->event_data) *data = &event->event_data;
    const char *format = "{\"kind\":\"%s\",\"pid\":%d,\"values\":[%d,%d]}\n";
    switch (event->what) {
    case PROC_EVENT_NONE:
        printf(format, "ready", 0, 0, 0);
        break;
    case PROC_EVENT_FORK:
        printf(format, "fork", data->fork.child_tgid, data->fork.parent_tgid, 0);
        break;
    case PROC_EVENT_EXEC:
        printf(format, "exec", data->exec.process_tgid, 0, 0);
        break;
    case PROC_EVENT_EXIT:
        printf(format, "exit", data->exit.process_tgid, data->exit.exit_code >> 8, data->exit.exit_code & 0x7f);
        break;
    case PROC_EVENT_UID:
    case PROC_EVENT_GID:
        printf(format, event->what == PROC_EVENT_UID ? "uidChange" : "gidChange", data->id.process_tgid,
               data->id.r.ruid, data->id.e.euid);
        break;
    case PROC_EVENT_SID:
        printf(format, "sessionChange", data->sid.process_tgid, 0, 0);
        break;
    case PROC_EVENT_PTRACE:
        if (data->ptrace.tracer_tgid)
            printf(format, "ptrace", data->ptrace.tracer_tgid, data->ptrace.process_tgid, 0);
        break;
    case PROC_EVENT_COMM:
        printf("{\"kind\":\"commChange\",\"pid\":%d,\"values\":[\"%s\",0]}\n", data->comm.process_tgid,
               data->comm.comm);
        break;
    case PROC_EVENT_COREDUMP:
        printf(format, "coredump", data->coredump.process_tgid, 0, 0);
        break;
    default:
        break;
    }
}

// connector: prints what the kernel's netlink proc connector reports, until it is killed.
COMMAND(connector)
{
    int fd = MUST(socket(AF_NETLINK, SOCK_DGRAM, NETLINK_CONNECTOR)), room = 1 << 24;
    MUST(setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &room, sizeof(room)));
    struct sockaddr_nl address = {.nl_family = AF_NETLINK, .nl_groups = CN_IDX_PROC};
    MUST(bind(fd, (void *)&address, sizeof(address)));

    long buffer[512] = {};
    struct nlmsghdr *header = (void *)buffer;
    struct cn_msg *message = NLMSG_DATA(header);
    int operation = PROC_CN_MCAST_LISTEN;
    *header =
        (struct nlmsghdr){.nlmsg_len = NLMSG_LENGTH(sizeof(*message) + sizeof(operation)), .nlmsg_type = NLMSG_DONE};
    *message = (struct cn_msg){.id = {CN_IDX_PROC, CN_VAL_PROC}, .len = sizeof(operation)};
    memcpy(message->data, &operation, sizeof(operation));
    MUST(send(fd, header, header->nlmsg_len, 0));
    while (MUST(recv(fd, buffer, sizeof(buffer), 0))) {
        struct proc_event event;
        memcpy(&event, message->data, sizeof(event));
        print_event(&event);
    }
    return 0;
}
