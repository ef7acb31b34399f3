/* The lab's way to a running gateway: Ethernet frames in and out. */
#pragma once

#include "base/clock.h"
#include "base/error.h"
#include "lib/datapath/net/frame.h"

/* The first member of each kind of link. */
struct link {
    /* A frame that cannot leave is lost, as on a wire. */
    void (*send)(struct link *link, const uint8_t *frame, size_t size);
    /* Returns the size of the next frame. It may sleep for up to `wait`, and return 0. */
    size_t (*receive)(struct link *link, uint8_t frame[FRAME_MAX], nanos wait);
    void (*close)(struct link *link);
};

/* A DPDK memif client of the gateway's socket. The first one starts DPDK, without hugepages. */
struct link *memif_link_open(const char *path, struct error *error);
