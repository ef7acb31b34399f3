#include "lib/datapath/lmr/p25/voice_block.h"

#include "base/bytes.h"
#include "lib/datapath/lmr/p25/reed_solomon.h"

enum {
    FIRST_TYPE = 0x62,       /* of the DFSI's 18, some of which the ISSI shares */
    FIRST_SHORT_TYPE = 0xc2, /* of the ISSI's own, which carry nothing but the frame */
    BITS_AT = 1,
    ERRORS_AT = 12,
    STATUS_AT = 13,
    PIECE_AT = 14,
    MUTE_BIT = 2,
    LOST_BIT = 1,
    MI_SIZE = 9,
    ALL_PIECES = (1 << P25_WORD_PIECES) - 1,
};

static const uint8_t full_sizes[P25_SUPERFRAME] = {14, 14, 18, 18, 18, 18, 18, 18, 17,
                                                   14, 14, 18, 18, 18, 18, 18, 18, 17};

static bool is_short_type(uint8_t frame_type)
{
    return frame_type >= FIRST_SHORT_TYPE && frame_type < FIRST_SHORT_TYPE + P25_SYNC_FIRST;
}

size_t p25_voice_size(uint8_t frame_type)
{
    if (is_short_type(frame_type))
        return PIECE_AT;
    const unsigned position = frame_type - FIRST_TYPE;
    return position < P25_SUPERFRAME ? full_sizes[position] : 0;
}

bool p25_voice_parse(const uint8_t *block, size_t size, struct p25_voice *voice)
{
    const size_t needed = size ? p25_voice_size(block[0]) : 0;
    if (!needed || size < needed)
        return false;
    *voice = (struct p25_voice){
        .position = block[0] - (is_short_type(block[0]) ? FIRST_SHORT_TYPE : FIRST_TYPE),
        .errors = block[ERRORS_AT] >> 5,
        .muted = block[ERRORS_AT] & MUTE_BIT,
        .lost = block[ERRORS_AT] & LOST_BIT,
        .superframe = block[STATUS_AT] >> 2 & 3,
        .channel_status = block[STATUS_AT] & 3,
    };
    memcpy(voice->bits, block + BITS_AT, IMBE_FRAME_SIZE);
    if (needed > PIECE_AT)
        memcpy(voice->piece, block + PIECE_AT, P25_PIECE_SIZE);
    return true;
}

size_t p25_voice_write(const struct p25_voice *voice, enum p25_interface interface, uint8_t *out)
{
    const bool is_short =
        interface == P25_ISSI && voice->position < P25_SYNC_FIRST && voice->position != P25_LDU - 1;
    const size_t size = is_short ? PIECE_AT : full_sizes[voice->position];
    out[0] = (is_short ? FIRST_SHORT_TYPE : FIRST_TYPE) + voice->position;
    memcpy(out + BITS_AT, voice->bits, IMBE_FRAME_SIZE);
    out[ERRORS_AT] =
        voice->errors << 5 | (voice->muted ? MUTE_BIT : 0) | (voice->lost ? LOST_BIT : 0);
    out[STATUS_AT] = (voice->superframe & 3) << 2 | voice->channel_status;
    if (size > PIECE_AT) {
        memcpy(out + PIECE_AT, voice->piece, P25_PIECE_SIZE);
        out[size - 1] = 0; /* the status of a radio channel, which a gateway does not have */
    }
    return size;
}

void p25_sync_write(const struct p25_sync *sync, uint8_t word[P25_WORD_SIZE])
{
    bytes_put_be64(word, sync->mi);
    word[MI_SIZE - 1] = 0;
    word[MI_SIZE] = sync->algorithm;
    bytes_put_be16(word + MI_SIZE + 1, sync->key_id);
    reed_solomon_encode(RS_24_16, word);
}

bool p25_sync_read(uint8_t word[P25_WORD_SIZE], struct p25_sync *sync)
{
    if (!reed_solomon_correct(RS_24_16, word))
        return false;
    *sync = (struct p25_sync){.mi = bytes_get_be64(word),
                              .algorithm = word[MI_SIZE],
                              .key_id = bytes_get_be16(word + MI_SIZE + 1)};
    return true;
}

bool p25_word_collect(struct p25_word *word, unsigned first_position, int32_t superframe,
                      const struct p25_voice *voice)
{
    const unsigned piece = voice->position - first_position;
    if (piece > P25_WORD_PIECES || superframe < word->superframe)
        return false;
    if (superframe > word->superframe)
        *word = (struct p25_word){.superframe = superframe};
    if (piece == P25_WORD_PIECES)
        return __builtin_popcount(word->have) == P25_WORD_PIECES - 1;
    memcpy(word->octets + piece * P25_PIECE_SIZE, voice->piece, P25_PIECE_SIZE);
    word->have |= 1 << piece;
    return word->have == ALL_PIECES;
}
