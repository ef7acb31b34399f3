/* Ethernet frames in the order of their times, packed closely in memory that is used again. */
#pragma once

#include <stddef.h>

#include "base/clock.h"

struct frame_buffer_frame {
    nanos time;
    size_t offset, size;
};

/* All zeros is an empty one. */
struct frame_buffer {
    struct frame_buffer_frame *frames;
    uint8_t *octets;
    size_t count, capacity, used, room;
};

/* It suits traffic_generator_ops.send and offline_ops.frame. Frames should come nearly in order. */
void frame_buffer_add(void *buffer, const uint8_t *frame, size_t size, nanos time);
void frame_buffer_clear(struct frame_buffer *buffer);
void frame_buffer_free(struct frame_buffer *buffer);
