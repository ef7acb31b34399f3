/* Ethernet frames with their times, in memory and in pcap files. */
#pragma once

#include "base/clock.h"
#include "base/error.h"
#include "lib/datapath/net/frame.h"

struct captured {
    nanos time; /* Unix time */
    size_t size;
    uint8_t *octets;
};

/* All zeros is an empty one. */
struct capture {
    struct captured *packets;
    size_t count;
};

/* Copies the frame in after the last one that is not later. The result is good until the next. */
struct captured *capture_add(struct capture *capture, nanos time, const uint8_t *octets,
                             size_t size);
struct captured *capture_add_udp(struct capture *capture, nanos time, const struct frame_path *path,
                                 const uint8_t *payload, size_t size);
void capture_merge(struct capture *capture, const struct capture *more);
void capture_free(struct capture *capture);

/* False unless it is a UDP datagram with correct checksums. */
bool capture_udp(const struct captured *packet, struct frame *frame);

/* Reading adds to what the capture has. */
bool capture_read(struct capture *capture, const char *path, struct error *error);
bool capture_write(const struct capture *capture, const char *path, struct error *error);
