/* P25's voice encryption at full rate (TIA-102.AAAD): AES-256 or DES in output feedback mode, with
 * a new message indicator (MI) for each superframe. */
#pragma once

#include "codecs/codec.h"
#include "keys/table/group.h"

enum {
    P25_SUPERFRAME = 18, /* frames. Their positions count from 0 here, and from 1 in the standard */
    P25_LDU = 9,
    P25_KEYSTREAM_SIZE = 224, /* 213 octets are used; this is in whole blocks */
};

/* How one superframe is encrypted. */
struct p25_sync {
    uint64_t mi; /* the first 8 of its 9 octets: the last takes no part */
    uint16_t key_id;
    uint8_t algorithm;
};

/* The MI of the superframe after, and of the one before. */
uint64_t p25_mi_next(uint64_t mi);
uint64_t p25_mi_previous(uint64_t mi);

void p25_keystream(const struct p25_key *key, uint64_t mi, uint8_t keystream[P25_KEYSTREAM_SIZE]);

/* Encrypts or decrypts. The keystream begins with 11 octets for link control, and has 2 for low
 * speed data before the last frame of each LDU. */
static inline void p25_crypt_frame(const uint8_t *keystream, unsigned position, uint8_t *bits)
{
    keystream += IMBE_FRAME_SIZE * (position + 1) + 2 * ((position + 1) / P25_LDU);
    for (unsigned i = 0; i < IMBE_FRAME_SIZE; i++)
        bits[i] ^= keystream[i];
}

/* The same for the low speed data that the frame at `position` carries. */
static inline void p25_crypt_data(const uint8_t *keystream, unsigned position, uint8_t data[2])
{
    keystream += IMBE_FRAME_SIZE * (position + 1) + 2 * (position / P25_LDU);
    data[0] ^= keystream[0];
    data[1] ^= keystream[1];
}
