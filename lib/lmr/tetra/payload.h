/* TETRA speech in RTP: audio/TETRA (draft-ietf-payload-tetra-03) and the ISI's traffic PDU (ETSI EN
 * 300 392-3-8). Two 30 ms frames share a time slot, and either may be stolen for signalling. */
#pragma once

#include "codecs/codec.h"
#include "lib/counter/counter.h"

enum { TETRA_MAX_HALVES = 16, TETRA_FRAME_TICKS = 240 };

enum tetra_content {
    TETRA_SPEECH,
    TETRA_BAD,         /* speech that failed its check on the air */
    TETRA_UNDECRYPTED, /* may be ciphertext */
    TETRA_NO_SPEECH,   /* stolen or absent */
};

struct tetra_half {
    enum tetra_content content;
    const uint8_t *bits; /* TETRA_FRAME_SIZE octets, for TETRA_SPEECH only */
};

struct tetra_payload {
    unsigned count;
    struct tetra_half halves[TETRA_MAX_HALVES];
};

struct tetra_format {
    /* Returns PACKETS_USED, DROP_LMR_MALFORMED or DROP_LMR_UNSUPPORTED. */
    enum counter (*parse)(const uint8_t *octets, size_t size, struct tetra_payload *payload);
    /* `frames` are `count` speech frames side by side, and `first` numbers the first of them within
     * its spurt. Returns the size. */
    size_t (*write)(uint8_t *out, const uint8_t *frames, unsigned count, uint32_t first);
    bool whole_slots; /* each packet is exactly one pair */
};

extern const struct tetra_format tetra_audio_format, tetra_isi_format;
