/* Turns a spurt's clear frames into superframes: numbered, encrypted, and with the encryption sync
 * that lets a radio join late. */
#pragma once

#include "lib/datapath/leg/leg.h"
#include "lib/datapath/lmr/p25/clear_guard.h"

/* For so long after our spurt, one that names our talker is our own voice coming back. */
#define P25_ECHO_WITHIN SECOND

struct p25_sender {
    struct key_watch watch;
    const struct link_key *key; /* NULL in clear */
    uint64_t key_serial;
    struct p25_sync sync;    /* of the next superframe to begin; so at first, for the header */
    struct p25_sync current; /* of the superframe that has begun */
    uint8_t position, superframe;
    bool end_to_end; /* then it has no key, and takes no frames */
    uint8_t sync_word[P25_WORD_SIZE];
    uint8_t keystream[P25_KEYSTREAM_SIZE];

    /* Most frames of a transcoded call touch nothing below. */
    uint8_t next_keystream[P25_KEYSTREAM_SIZE];
    struct p25_clear_guard guard;
    int32_t passed_superframe; /* of the last frame, from 1 */
    uint8_t passed_position;
};

/* Takes the group's present key, which the spurt keeps while it is loaded, and draws an MI. False
 * if the group needs a key and has none. */
bool p25_sender_begin(struct p25_sender *sender, struct leg *leg);

/* False, with nothing written, if the group no longer has a key. A key that has been replaced gives
 * way at the first superframe that can still be announced, which is at most 25 frames on. */
bool p25_sender_frame(struct p25_sender *sender, const struct leg *leg,
                      const struct coded_frame *frame, struct p25_voice *voice);

/* For an end-to-end call. False if the frame was lost, or is not to be sent for fear that it is
 * clear. */
bool p25_sender_pass(struct p25_sender *sender, struct leg *leg, const struct coded_frame *frame,
                     struct p25_passed_frame *passed);

void p25_sender_end(struct p25_sender *sender);

/* How far the RTP clock has run on between spurts. `last_voice` is 0 before the first. */
uint32_t p25_ticks_of_pause(nanos last_voice, nanos now);

uint8_t p25_service_options(const struct p25_sender *sender, const struct talker *talker);
