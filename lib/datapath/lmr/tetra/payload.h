/* TETRA speech in RTP: audio/TETRA (draft-ietf-payload-tetra-03) and the ISI's traffic PDU (ETSI EN
 * 300 392-3-8). Two 30 ms frames share a time slot, and either may be stolen for signalling. */
#pragma once

#include "lib/datapath/counter/counter.h"
#include "lib/datapath/leg/passthrough.h"

#define TETRA_FRAME_TIME (30 * MILLISECOND)

enum { TETRA_MAX_HALVES = 16, TETRA_FRAME_TICKS = 240 };

/* Half a slot, as a block of audio/TETRA. Signalling takes the first 124 of the bits. */
struct tetra_half {
    uint8_t control, information;
    uint8_t bits[TETRA_FRAME_SIZE];
};

enum tetra_content {
    TETRA_SPEECH,
    TETRA_UNDECRYPTED, /* speech that may be ciphertext */
    TETRA_USER_SIGNAL, /* stolen for the U-plane, as for crypto sync */
    TETRA_NOTHING,     /* bad, absent, or stolen for the network's own use */
};

enum tetra_content tetra_half_content(const struct tetra_half *half);
bool tetra_half_is_first(const struct tetra_half *half);

/* Any frame but a good one becomes a bad half, and any half but speech a lost frame. */
void tetra_half_from_frame(struct tetra_half *half, const struct coded_frame *frame, bool first);
void tetra_half_to_frame(const struct tetra_half *half, struct coded_frame *frame);

/* Makes each half of a pair say whether the other is bad, as both must. */
void tetra_halves_agree(struct tetra_half pair[2]);

struct tetra_payload {
    unsigned count;
    struct tetra_half halves[TETRA_MAX_HALVES];
};

struct tetra_format {
    /* Returns PACKETS_USED, DROP_LMR_MALFORMED or DROP_LMR_UNSUPPORTED. */
    enum counter (*parse)(const uint8_t *octets, size_t size, struct tetra_payload *payload);
    /* `first` numbers the first half within its spurt. Returns the size. */
    size_t (*write)(uint8_t *out, const struct tetra_half *halves, unsigned count, uint32_t first);
    bool whole_slots; /* each packet is exactly one pair */
};

extern const struct tetra_format tetra_audio_format, tetra_isi_format;

/* On the MCPTT side both are audio/TETRA. */
extern const struct passthrough_format tetra_passed_format, tetra_end_to_end_format;
