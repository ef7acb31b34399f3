/* The decoder's state. Only the codec and its tests look inside. */
#pragma once

#include "codecs/codec.h"
#include "codecs/imbe/envelope.h"

struct imbe_decoder {
    float overlap[IMBE_REACH];
    uint16_t voicing; /* of the last good frame, as in struct imbe_codes */
    uint8_t pitch;    /* likewise */
    uint8_t repeats_left;
    uint32_t phase, seed;
    float period;          /* of the last frame played */
    float error_rate;      /* epsilon R */
    float local_energy;    /* S E */
    float amplitude_limit; /* tau M */
    struct imbe_envelope envelope;
};
