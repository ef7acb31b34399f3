/* How a radio codec's frames travel on the MCPTT side of a call that is not transcoded: side by
 * side in an RTP payload, on the 8 kHz clock. The radio's leg supplies it. */
#pragma once

#include "base/clock.h"
#include "codecs/codec.h"

enum { PASSTHROUGH_MAX_FRAMES = 18 }; /* in a packet */

struct passthrough_format {
    nanos frame_time;
    /* Returns how many octets the frame took, or 0 if it is malformed. */
    size_t (*read)(const uint8_t *octets, size_t size, struct coded_frame *frame);
    /* For a FRAME_GOOD; `number` counts frame times in the spurt. Returns the size. */
    size_t (*write)(uint8_t *out, const struct coded_frame *frame, uint32_t number);
};

/* With end-to-end encryption, a coded_frame holds the payload's own octets. */
static inline size_t passthrough_keep(const uint8_t *octets, size_t size, struct coded_frame *frame)
{
    *frame = (struct coded_frame){.size = (uint8_t)size};
    __builtin_memcpy(frame->bits, octets, size);
    return size;
}

static inline size_t passthrough_write_kept(uint8_t *out, const struct coded_frame *frame,
                                            uint32_t number)
{
    __builtin_memcpy(out, frame->bits, frame->size);
    return frame->size;
}
