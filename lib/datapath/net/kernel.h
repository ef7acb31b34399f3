/* What the af_xdp and af_packet drivers do not tell about the kernel's interface under them. */
#pragma once

#include <stdint.h>

#include "base/error.h"

struct kernel_link {
    const char *name;
    int control;       /* any socket will do for an interface's ioctls */
    int packet_socket; /* the af_packet driver's own, or -1 */
    uint64_t missed;
};

/* `name` must outlive it. Close it even after a failure. */
bool kernel_link_open(struct kernel_link *link, const char *name, struct error *error);
void kernel_link_close(struct kernel_link *link);

bool kernel_link_is_up(const struct kernel_link *link);
bool kernel_link_is_promiscuous(const struct kernel_link *link);

/* Its receive queues, each of which needs an AF_XDP socket. */
unsigned kernel_link_queues(const struct kernel_link *link);

/* Finds the socket that the af_packet driver has opened, and keeps the host's own outgoing frames
 * out of it. */
void kernel_link_adopt_packet_socket(struct kernel_link *link);

/* Frames that found that socket's ring full. */
uint64_t kernel_link_missed(struct kernel_link *link);
