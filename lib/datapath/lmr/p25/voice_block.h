/* The full-rate voice block of the ISSI and the DFSI: one frame, and a piece of the signalling that
 * travels with the voice. */
#pragma once

#include "lib/datapath/lmr/p25/cipher.h"

#define P25_FRAME_TIME (20 * MILLISECOND)

enum {
    P25_FRAME_TICKS = 160,
    P25_WORD_SIZE = 18, /* link control or encryption sync, with parity */
    P25_WORD_PIECES = 6,
    P25_PIECE_SIZE = 3,
    P25_LINK_CONTROL_FIRST = 2, /* the positions of their first pieces */
    P25_SYNC_FIRST = 11,
};

enum p25_service_option {
    P25_EMERGENCY = 0x80,
    P25_PROTECTED = 0x40,
    P25_DEFAULT_PRIORITY = 4,
};

/* The ISSI leaves link control out, and has other numbers for the frames that would carry none. */
enum p25_interface { P25_ISSI, P25_DFSI };

struct p25_voice {
    uint8_t bits[IMBE_FRAME_SIZE];
    uint8_t position;              /* in the superframe */
    uint8_t piece[P25_PIECE_SIZE]; /* of link control or encryption sync; or 2 of low speed data */
    uint8_t errors;
    bool muted, lost;
    uint8_t superframe; /* modulo 4; not every sender counts */
    uint8_t channel_status;
};

/* The size of a block that begins with this frame type, of either interface; 0 if there is none. */
size_t p25_voice_size(uint8_t frame_type);

/* False for an unknown frame type, or a block that is too short for its type. */
bool p25_voice_parse(const uint8_t *block, size_t size, struct p25_voice *voice);

/* Returns the size. */
size_t p25_voice_write(const struct p25_voice *voice, enum p25_interface interface, uint8_t *out);

/* The encryption sync word, with its parity. Reading corrects the word, and is false if it can't.
 */
void p25_sync_write(const struct p25_sync *sync, uint8_t word[P25_WORD_SIZE]);
bool p25_sync_read(uint8_t word[P25_WORD_SIZE], struct p25_sync *sync);

/* A link control or encryption sync word, as its pieces come in. */
struct p25_word {
    int32_t superframe;
    uint8_t have; /* a bit for each piece */
    uint8_t octets[P25_WORD_SIZE];
};

/* Adds the frame's piece, if it has one of the word whose first is at `first_position`. True when
 * the word is worth decoding: whole, or at the end of its LDU with just one piece missing. */
bool p25_word_collect(struct p25_word *word, unsigned first_position, int32_t superframe,
                      const struct p25_voice *voice);
