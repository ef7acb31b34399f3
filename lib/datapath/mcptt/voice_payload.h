/* A voice payload that is being read: AMR-WB, or a radio codec's frames. It refers to the octets.
 */
#pragma once

#include "lib/datapath/leg/passthrough.h"
#include "lib/datapath/rtp/amrwb_payload.h"

struct voice_payload {
    const uint8_t *octets;
    size_t size;
    uint8_t frame_count;
    uint8_t request; /* AMR-WB's CMR */
    bool has_speech;
    const struct passthrough_format *passthrough;
    size_t offset;
    struct amrwb_payload amrwb;
};

static inline bool voice_payload_parse_passed(struct voice_payload *payload)
{
    struct coded_frame frame;
    for (size_t offset = 0, size; offset < payload->size; offset += size) {
        size = payload->passthrough->read(payload->octets + offset, payload->size - offset, &frame);
        if (!size || ++payload->frame_count > PASSTHROUGH_MAX_FRAMES)
            return false;
        payload->has_speech |= frame.condition == FRAME_GOOD;
    }
    return payload->frame_count > 0;
}

/* `passthrough` is NULL for AMR-WB. */
static inline bool voice_payload_parse(struct voice_payload *payload, const uint8_t *octets,
                                       size_t size, const struct passthrough_format *passthrough,
                                       bool octet_aligned)
{
    *payload = (struct voice_payload){
        .octets = octets, .size = size, .request = AMRWB_NO_REQUEST, .passthrough = passthrough};
    if (passthrough)
        return voice_payload_parse_passed(payload);
    if (!amrwb_payload_parse(&payload->amrwb, octets, size, octet_aligned))
        return false;
    payload->frame_count = payload->amrwb.frame_count;
    payload->request = payload->amrwb.request;
    payload->has_speech = payload->amrwb.has_speech;
    return true;
}

static inline void voice_payload_next(struct voice_payload *payload, struct coded_frame *frame)
{
    if (payload->passthrough)
        payload->offset += payload->passthrough->read(payload->octets + payload->offset,
                                                      payload->size - payload->offset, frame);
    else
        amrwb_payload_next(&payload->amrwb, frame);
}
