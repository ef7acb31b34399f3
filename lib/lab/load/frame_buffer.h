/* Ethernet frames in the order of their times, packed closely in memory that is used again. */
#pragma once

#include <stddef.h>

#include "base/clock.h"

struct reel_frame {
    nanos time;
    size_t offset, size;
};

/* All zeros is an empty one. */
struct reel {
    struct reel_frame *frames;
    uint8_t *octets;
    size_t count, capacity, used, room;
};

/* It suits crowd_host.send and offline_host.frame. Frames should come nearly in order. */
void reel_add(void *reel, const uint8_t *frame, size_t size, nanos time);
void reel_clear(struct reel *reel);
void reel_free(struct reel *reel);
