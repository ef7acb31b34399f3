/* The lab's way to a running gateway: Ethernet frames in and out. */
#pragma once

#include "base/clock.h"
#include "base/error.h"
#include "lib/datapath/net/frame.h"

/* The first member of each kind of link. */
struct ethernet_link {
    /* A frame that cannot leave is lost, as on a wire. */
    void (*send)(struct ethernet_link *link, const uint8_t *frame, size_t size);
    /* Returns the size of the next frame. It may sleep for up to `wait`, and return 0. */
    size_t (*receive)(struct ethernet_link *link, uint8_t frame[FRAME_MAX], nanos wait);
    void (*close)(struct ethernet_link *link);
};

/* A DPDK memif client of the gateway's socket. The first one starts DPDK, without hugepages. */
struct ethernet_link *memif_link_open(const char *path, struct error *error);
