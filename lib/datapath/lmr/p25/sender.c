#include "lib/datapath/lmr/p25/sender.h"

#include "codecs/imbe/imbe.h"

/* The next superframe is to be under the present key. Its keystream is made now, since radios that
 * have been told cannot be told otherwise, even if the key is replaced meanwhile. */
static void announce_key(struct p25_sender *sender)
{
    sender->sync.algorithm = sender->key->p25.algorithm;
    sender->sync.key_id = sender->key->p25.id;
    p25_keystream(&sender->key->p25, sender->sync.mi, sender->next_keystream);
}

bool p25_sender_begin(struct p25_sender *sender, struct leg *leg)
{
    *sender =
        (struct p25_sender){.sync = {.algorithm = P25_CLEAR}, .end_to_end = leg_is_end_to_end(leg)};
    const char *name = leg->config->lmr.key;
    if (!*name || sender->end_to_end)
        return true;
    sender->watch = group_keys_watch(leg->keys);
    key_watch_changed(&sender->watch);
    sender->key = group_keys_find_link(leg->keys, KEY_P25, name);
    if (!sender->key)
        return false;
    sender->key_serial = sender->key->serial;
    while (!sender->sync.mi) /* zero would never leave zero */
        sender->sync.mi = leg_random(leg);
    announce_key(sender);
    return true;
}

/* Radios cannot tell new material under the same ID from the old, so that takes effect at once. */
static void remake_keystream(const struct p25_key *key, const struct p25_sync *sync,
                             uint8_t keystream[P25_KEYSTREAM_SIZE])
{
    if (sync->algorithm == key->algorithm && sync->key_id == key->id)
        p25_keystream(key, sync->mi, keystream);
}

/* The spurt's key while that is loaded, under any name; and then whichever the group has. */
static bool still_has_key(struct p25_sender *sender, const struct leg *leg)
{
    if (!key_watch_changed(&sender->watch))
        return sender->key;
    const char *name = leg->config->lmr.key;
    sender->key = group_keys_find_p25(leg->keys, name, sender->sync.algorithm, sender->sync.key_id);
    if (!sender->key || sender->key->serial != sender->key_serial)
        sender->key = group_keys_find_link(leg->keys, KEY_P25, name);
    if (sender->key && sender->key->serial != sender->key_serial) {
        sender->key_serial = sender->key->serial;
        remake_keystream(&sender->key->p25, &sender->current, sender->keystream);
        remake_keystream(&sender->key->p25, &sender->sync, sender->next_keystream);
    }
    return sender->key;
}

bool p25_sender_frame(struct p25_sender *sender, const struct leg *leg,
                      const struct coded_frame *frame, struct p25_voice *voice)
{
    const bool encrypted = sender->sync.algorithm != P25_CLEAR;
    if (encrypted && !still_has_key(sender, leg))
        return false;
    const unsigned position = sender->position;
    if (position == 0) {
        memcpy(sender->keystream, sender->next_keystream, sizeof(sender->keystream));
        sender->current = sender->sync;
        sender->sync.mi = p25_mi_next(sender->sync.mi);
    } else if (position == P25_SYNC_FIRST) {
        if (encrypted)
            announce_key(sender);
        p25_sync_write(&sender->sync, sender->sync_word);
    }

    *voice = (struct p25_voice){.position = position,
                                .superframe = sender->superframe,
                                .lost = frame->condition == FRAME_LOST};
    memcpy(voice->bits, frame->condition == FRAME_GOOD ? frame->bits : imbe_silence,
           IMBE_FRAME_SIZE);
    const unsigned piece = position - P25_SYNC_FIRST;
    if (piece < P25_WORD_PIECES)
        memcpy(voice->piece, sender->sync_word + piece * P25_PIECE_SIZE, P25_PIECE_SIZE);
    if (encrypted) {
        p25_crypt_frame(sender->keystream, position, voice->bits);
        if (position % P25_LDU == P25_LDU - 1)
            p25_crypt_data(sender->keystream, position, voice->piece);
    }
    sender->position = (position + 1) % P25_SUPERFRAME;
    sender->superframe += !sender->position;
    return true;
}

bool p25_sender_pass(struct p25_sender *sender, struct leg *leg, const struct coded_frame *frame,
                     struct p25_passed_frame *passed)
{
    if (!p25_passed_unpack(frame, passed))
        return false;
    if (!leg_forbids_clear(&leg->config->lmr))
        return true;
    const unsigned position = passed->voice.position;
    sender->passed_superframe += !sender->passed_superframe || position <= sender->passed_position;
    sender->passed_position = position;
    const bool passes = p25_clear_guard_pass(&sender->guard, passed, sender->passed_superframe);
    leg_count(leg, LMR_CLEAR_FRAMES_WITHHELD, !passes);
    return passes;
}

void p25_sender_end(struct p25_sender *sender)
{
    explicit_bzero(sender->keystream, sizeof(sender->keystream));
    explicit_bzero(sender->next_keystream, sizeof(sender->next_keystream));
}

uint32_t p25_ticks_of_pause(nanos last_voice, nanos now)
{
    const nanos pause = now - last_voice - P25_FRAME_TIME;
    return last_voice && pause > 0 ? (uint32_t)(pause / P25_FRAME_TIME * P25_FRAME_TICKS) : 0;
}

uint8_t p25_service_options(const struct p25_sender *sender, const struct talker *talker)
{
    return P25_DEFAULT_PRIORITY | (talker->emergency ? P25_EMERGENCY : 0) |
           (sender->sync.algorithm != P25_CLEAR || sender->end_to_end ? P25_PROTECTED : 0);
}
