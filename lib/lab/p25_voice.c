#include "lib/lab/p25_voice.h"

#include "base/secret.h"
#include "keys/table/aes.h"

void p25_voice_prepare(struct station *station)
{
    struct p25_key *key = &station->group.p25;
    _Alignas(16) uint8_t for_decryption[sizeof(key->schedule.aes)];
    IMB_AES_KEYEXP_256(aes_manager(), key->key, key->schedule.aes, for_decryption);
}

uint8_t p25_voice_options(const struct station *station)
{
    return P25_DEFAULT_PRIORITY | (station->config.emergency ? P25_EMERGENCY : 0) |
           (*station->group.call.lmr.key ? P25_PROTECTED : 0);
}

static struct p25_sync group_sync(const struct lab_group *group)
{
    if (!*group->call.lmr.key)
        return (struct p25_sync){.algorithm = P25_CLEAR};
    return (struct p25_sync){.algorithm = group->p25.algorithm, .key_id = group->p25.id};
}

/* Which piece of the sync word the frame at `position` carries, or NULL. */
static uint8_t *sync_piece(uint8_t word[P25_WORD_SIZE], unsigned position)
{
    const unsigned piece = position - P25_SYNC_FIRST;
    return piece < P25_WORD_PIECES ? word + P25_PIECE_SIZE * piece : NULL;
}

void p25_voice_begin(struct p25_talker *talker, const struct station *station)
{
    *talker = (struct p25_talker){.sync = group_sync(&station->group)};
    if (talker->sync.algorithm != P25_CLEAR)
        secret_random(&talker->sync.mi, sizeof(talker->sync.mi));
}

struct p25_voice p25_voice_next(struct p25_talker *talker, const struct station *station,
                                const struct coded_frame *frame)
{
    struct p25_voice voice = {
        .position = talker->frames % P25_SUPERFRAME,
        .superframe = talker->frames / P25_SUPERFRAME % 4,
        .errors = frame->errors,
        .lost = frame->condition == FRAME_LOST,
        .muted = frame->condition == FRAME_MUTED,
    };
    talker->frames++;
    if (voice.position == 0) {
        if (talker->sync.algorithm != P25_CLEAR)
            p25_keystream(&station->group.p25, talker->sync.mi, talker->keystream);
        struct p25_sync next = talker->sync;
        next.mi = p25_mi_next(next.mi);
        p25_sync_write(&next, talker->next_sync);
    }
    if (voice.position == P25_SUPERFRAME - 1)
        talker->sync.mi = p25_mi_next(talker->sync.mi);

    memcpy(voice.bits, frame->bits, IMBE_FRAME_SIZE);
    p25_crypt_frame(talker->keystream, voice.position, voice.bits); /* zeros when clear */
    const uint8_t *piece = sync_piece(talker->next_sync, voice.position);
    if (piece)
        memcpy(voice.piece, piece, P25_PIECE_SIZE);
    return voice;
}

void p25_voice_hear_header(struct p25_listener *listener, const struct p25_sync *sync)
{
    if (listener->has_voice)
        return;
    listener->next = *sync;
    listener->has_next = true;
}

static void enter_superframe(struct p25_listener *listener, const struct station *station)
{
    listener->synced = listener->has_next;
    listener->has_next = false;
    listener->sync = listener->next;
    memset(listener->word, 0, sizeof(listener->word));
    listener->pieces = 0;
    if (listener->synced && *station->group.call.lmr.key)
        p25_keystream(&station->group.p25, listener->sync.mi, listener->keystream);
}

bool p25_voice_hear(struct p25_listener *listener, struct station *station,
                    const struct p25_voice *voice, nanos now)
{
    const bool wrapped = voice->position <= listener->position;
    if (wrapped || !listener->has_voice)
        enter_superframe(listener, station);
    if (listener->has_played)
        listener->index += voice->position + (wrapped ? P25_SUPERFRAME : 0) - listener->position;
    listener->position = voice->position;
    listener->has_voice = true;

    uint8_t *piece = sync_piece(listener->word, voice->position);
    if (piece)
        memcpy(piece, voice->piece, P25_PIECE_SIZE);
    listener->pieces += piece != NULL;
    /* With more pieces missing, the zeros in their place would pass for a word. */
    if (voice->position == P25_SYNC_FIRST + P25_WORD_PIECES - 1 &&
        listener->pieces >= P25_WORD_PIECES - 1)
        listener->has_next = p25_sync_read(listener->word, &listener->next);
    if (!listener->synced)
        return true;

    const struct p25_sync expected = group_sync(&station->group);
    if (listener->sync.algorithm != expected.algorithm || listener->sync.key_id != expected.key_id)
        return false;
    struct heard_frame heard = {
        .frame = {.size = IMBE_FRAME_SIZE, .condition = voice->lost ? FRAME_LOST : FRAME_GOOD},
        .index = listener->index,
        .talker = listener->unit,
        .opens = !listener->has_played,
        .emergency = listener->emergency,
    };
    memcpy(heard.frame.bits, voice->bits, IMBE_FRAME_SIZE);
    p25_crypt_frame(listener->keystream, voice->position, heard.frame.bits);
    listener->has_played = true;
    station_hear(station, &heard, now);
    return true;
}
