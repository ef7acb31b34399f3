/* AMR-WB's frame types and sizes (3GPP TS 26.201, RFC 4867). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Types below AMRWB_MODES are speech in that mode. Types 10 to 13 are reserved. */
enum amrwb_frame_type {
    AMRWB_6K60,
    AMRWB_8K85,
    AMRWB_12K65,
    AMRWB_14K25,
    AMRWB_15K85,
    AMRWB_18K25,
    AMRWB_19K85,
    AMRWB_23K05,
    AMRWB_23K85,
    AMRWB_SID,
    AMRWB_SPEECH_LOST = 14,
    AMRWB_NO_DATA = 15,
};

enum {
    AMRWB_MODES = 9,
    AMRWB_FRAME_TYPES = 16,
    AMRWB_RATE = 16000,      /* of the RTP clock */
    AMRWB_FRAME_TICKS = 320, /* 20 ms of that clock */
    AMRWB_PCM_SAMPLES = 160, /* 20 ms at CODEC_RATE */
    AMRWB_MAX_OCTETS = 60,
};

/* `type` is below AMRWB_FRAME_TYPES. Types above AMRWB_SID have no bits. */
static inline unsigned amrwb_frame_bits(unsigned type)
{
    static const uint16_t bits[AMRWB_FRAME_TYPES] = {132, 177, 253, 285, 317,
                                                     365, 397, 461, 477, 40};
    return bits[type];
}

static inline unsigned amrwb_frame_octets(unsigned type)
{
    return (amrwb_frame_bits(type) + 7) / 8;
}

static inline bool amrwb_type_is_reserved(unsigned type)
{
    return type > AMRWB_SID && type < AMRWB_SPEECH_LOST;
}

/* Tells a SID_UPDATE from a SID_FIRST, by the STI bit. */
static inline bool amrwb_sid_is_update(const uint8_t *bits)
{
    return bits[4] & 0x10;
}

/* The octet before each frame in a file, and in an octet-aligned table of contents. */
static inline uint8_t amrwb_frame_header(unsigned type, bool good)
{
    return (uint8_t)(type << 3 | (unsigned)good << 2);
}
