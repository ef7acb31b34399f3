#include "tests/calls/support/veth.h"

#include <netinet/in.h>
#include <poll.h>
#include <sched.h>
#include <unistd.h>

#include "base/memory.h"
#include "tests/support/command.h"

struct socket_link {
    struct ethernet_link link;
    unsigned count;
    struct pollfd sockets[SCENARIO_MAX_ACTORS];
    struct endpoint locals[SCENARIO_MAX_ACTORS];
};

void veth_enter(void)
{
    skip_unless_root();
    if (unshare(CLONE_NEWNET) != 0) {
        print_message("cannot make a network namespace\n");
        skip();
    }
    run_command("set -e; near=" VETH_GATEWAY_END " far=" VETH_LAB_END "\n"
                "ip link add $near type veth peer name $far\n"
                "ip link set $near addrgenmode none up; ip link set $far up; ip link set lo up\n"
                "for host in 2 3; do\n"
                "  ip address add 198.18.0.$host/24 dev $far\n"
                "  ip address add 2001:db8::$host/64 dev $far nodad\n"
                "done");
}

/* An IPv6 socket serves IPv4 too, under the same mapped addresses as struct ip_address has. */
static struct sockaddr_in6 socket_address(const struct endpoint *endpoint)
{
    struct sockaddr_in6 address = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)};
    memcpy(&address.sin6_addr, &endpoint->ip, sizeof(endpoint->ip));
    return address;
}

static void socket_send(struct ethernet_link *link, const uint8_t *octets, size_t size)
{
    const struct socket_link *self = (struct socket_link *)link;
    struct frame frame;
    assert_true(capture_udp(&(struct captured){0, size, (uint8_t *)octets}, &frame));
    const struct sockaddr_in6 to = socket_address(&frame.path.destination);
    for (unsigned i = 0; i < self->count; i++)
        if (endpoint_equal(&self->locals[i], &frame.path.source))
            sendto(self->sockets[i].fd, frame.payload, frame.size, 0, (const struct sockaddr *)&to,
                   sizeof(to));
}

/* Rebuilds the frame from what the kernel says of the datagram. */
static size_t read_datagram(int descriptor, const struct endpoint *local, uint8_t frame[FRAME_MAX])
{
    uint8_t payload[FRAME_MAX - FRAME_MAX_HEADERS];
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(int))];
    struct sockaddr_in6 from = {0};
    struct msghdr message = {.msg_name = &from,
                             .msg_namelen = sizeof(from),
                             .msg_iov = &(struct iovec){payload, sizeof(payload)},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof(control)};
    const ssize_t size = recvmsg(descriptor, &message, MSG_DONTWAIT);
    if (size < 0)
        return 0;
    struct frame_path path = {.source.port = ntohs(from.sin6_port), .destination = *local};
    memcpy(&path.source.ip, &from.sin6_addr, sizeof(path.source.ip));
    const struct cmsghdr *traffic_class = CMSG_FIRSTHDR(&message);
    if (traffic_class)
        path.dscp = *CMSG_DATA(traffic_class) >> 2;
    return frame_build_udp(frame, &path, payload, (size_t)size);
}

static size_t socket_receive(struct ethernet_link *link, uint8_t frame[FRAME_MAX], nanos wait)
{
    struct socket_link *self = (struct socket_link *)link;
    if (ppoll(self->sockets, self->count, &(struct timespec){wait / SECOND, wait % SECOND}, NULL) >
        0)
        for (unsigned i = 0; i < self->count; i++)
            if (self->sockets[i].revents)
                return read_datagram(self->sockets[i].fd, &self->locals[i], frame);
    return 0;
}

static void socket_close(struct ethernet_link *link)
{
    struct socket_link *self = (struct socket_link *)link;
    for (unsigned i = 0; i < self->count; i++)
        close(self->sockets[i].fd);
    free(self);
}

void veth_attach(struct rig *rig)
{
    struct socket_link *self = memory_zeroed(sizeof(*self));
    self->link = (struct ethernet_link){socket_send, socket_receive, socket_close};
    scenario_attach(&rig->scenario, &self->link);
    for (unsigned i = 0; i < rig->scenario.actor_count; i++) {
        const struct endpoint *local = &rig->scenario.actors[i].station->local;
        const int descriptor = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0), on = 1;
        self->sockets[self->count] = (struct pollfd){descriptor, .events = POLLIN};
        self->locals[self->count++] = *local;
        const struct sockaddr_in6 address = socket_address(local);
        assert_int_equal(bind(descriptor, (const struct sockaddr *)&address, sizeof(address)), 0);
        setsockopt(descriptor, IPPROTO_IP, IP_RECVTOS, &on, sizeof(on));
        setsockopt(descriptor, IPPROTO_IPV6, IPV6_RECVTCLASS, &on, sizeof(on));
    }
}
