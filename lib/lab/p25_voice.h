/* A P25 radio's superframes and their encryption, on any interface. Its listener is stricter than a
 * real one: it takes each MI from the sender and guesses none, so a wrong sync word is heard. */
#pragma once

#include "lib/datapath/lmr/p25/voice_block.h"
#include "lib/lab/station.h"

/* When the station is opened. */
void p25_voice_prepare(struct station *station);

/* The service options that it talks with. */
uint8_t p25_voice_options(const struct station *station);

struct p25_talker {
    struct p25_sync sync; /* of the superframe that the next frame is in */
    unsigned frames;
    uint8_t next_sync[P25_WORD_SIZE];
    uint8_t keystream[P25_KEYSTREAM_SIZE];
};

/* With the group's key and a new MI, or in clear. */
void p25_voice_begin(struct p25_talker *talker, const struct station *station);
struct p25_voice p25_voice_next(struct p25_talker *talker, const struct station *station,
                                const struct coded_frame *frame);

/* All zeros at the start of a spurt. The interface fills in the first two. */
struct p25_listener {
    uint32_t unit;
    bool emergency;

    bool has_voice, has_played, synced, has_next;
    uint8_t position, pieces;
    uint32_t index;
    struct p25_sync sync, next;
    uint8_t word[P25_WORD_SIZE];
    uint8_t keystream[P25_KEYSTREAM_SIZE];
};

void p25_voice_hear_header(struct p25_listener *listener, const struct p25_sync *sync);

/* Without a header, it is silent until the superframe after a sync word. False for voice that is
 * not under the group's key, clear voice on an encrypted group included. */
bool p25_voice_hear(struct p25_listener *listener, struct station *station,
                    const struct p25_voice *voice, nanos now);
