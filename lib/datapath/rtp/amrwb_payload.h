/* AMR-WB in RTP: one channel, bandwidth-efficient or octet-aligned (RFC 4867 4.3, 4.4). */
#pragma once

#include "codecs/amrwb/amrwb.h"
#include "codecs/codec.h"

enum {
    AMRWB_NO_REQUEST = 15, /* as a CMR */
    AMRWB_ALL_MODES = (1 << AMRWB_MODES) - 1,
    AMRWB_PAYLOAD_MAX_FRAMES = 50,
    AMRWB_ONE_FRAME_PAYLOAD_MAX = 2 + AMRWB_MAX_OCTETS,
};

/* A payload that is being read. It refers to the octets. */
struct amrwb_payload {
    const uint8_t *octets;
    size_t size;
    bool octet_aligned;
    uint8_t request; /* the CMR, valid or not */
    uint8_t frame_count;
    bool has_speech;
    unsigned entry_bit, frame_bit; /* of the next frame */
};

/* False for a reserved frame type, too many frames, or a size other than the table implies. */
bool amrwb_payload_parse(struct amrwb_payload *payload, const uint8_t *octets, size_t size,
                         bool octet_aligned);

/* Gives the next of `frame_count` frames. SPEECH_LOST becomes FRAME_LOST and Q = 0 FRAME_DAMAGED.
 * NO_DATA is a good frame of no octets. */
void amrwb_payload_next(struct amrwb_payload *payload, struct coded_frame *frame);

/* Writes a payload of one frame, and returns its size. `out` has room for
 * AMRWB_ONE_FRAME_PAYLOAD_MAX, and all of that may be written to. */
size_t amrwb_payload_write(uint8_t *out, bool octet_aligned, uint8_t request,
                           const struct coded_frame *frame);

/* The highest mode of the set that is at most `limit`, or else its lowest. */
uint8_t amrwb_payload_mode_within(uint16_t mode_set, uint8_t limit);
