/* Turns one transmission's voice blocks into clear, numbered frames for the call.
 *
 * Nothing is passed on until a header or an encryption sync has said how it is encrypted. Frames
 * from before that are held, and then decrypted by running the MI backwards. */
#pragma once

#include "lib/datapath/lmr/p25/addressee.h"
#include "lib/datapath/lmr/p25/clear_guard.h"
#include "lib/datapath/lmr/p25/noise.h"

/* When a transmission counts as over. These are longer than the ISSI's Tfirstpacket and Tendloss,
 * which real equipment comes close to. */
#define P25_FIRST_VOICE_WITHIN SECOND
#define P25_VOICE_GAP (600 * MILLISECOND)

/* Another talker need wait no longer for one who has stopped: the ISSI's Tendloss. */
#define P25_DISPLACED_AFTER (200 * MILLISECOND)

enum { P25_TRUSTED_GAP = 64 }; /* packets. Past that, the numbering is probably another */

enum { P25_UNNUMBERED_LATE = 13 }; /* frames by which one with no sequence number may be late */

/* For a packet that is `ahead` of the newest. One that is further behind is of a new sequence. */
static inline bool p25_is_overtaken(int ahead)
{
    enum { MAX_MISORDER = 50 };
    return ahead <= 0 && ahead > -MAX_MISORDER;
}

enum { P25_HELD_MAX = 48 }; /* enough to miss one encryption sync */

/* What applies from a superframe on. */
struct p25_epoch {
    struct p25_sync sync;
    int32_t superframe;
};

struct p25_held_frame {
    int32_t index;
    struct p25_voice voice;
};

/* Zero before each transmission. */
struct p25_receiver {
    /* The leg sets these. */
    bool waiting;    /* to learn whose the transmission is: frames are held until it resumes */
    bool unnumbered; /* the sender's sequence numbers stand still */

    bool started, synced, has_header, counted_clear, counted_noise;
    bool named;   /* it names this call, so that any key will do */
    bool told;    /* a header or an encryption sync has come: `told_sync` */
    bool has_own; /* `own_sync` has had the group's own key, which it keeps through a key change */
    uint8_t held_count, first_count;
    uint16_t newest_sequence, first_sequence, header_sequence;
    int32_t newest, first; /* frame indices: 18 a superframe */
    nanos newest_time;

    /* The superframe that was last decrypted. */
    struct key_watch watch;
    int32_t prepared;
    enum counter fate; /* of its frames */
    bool encrypted;
    struct p25_noise noise;
    uint64_t key_serial;
    uint8_t keystream[P25_KEYSTREAM_SIZE];

    struct p25_word sync_word;
    struct p25_epoch latest, earlier;
    struct p25_sync header, told_sync, own_sync;
    enum counter told_fate; /* of a transmission under `told_sync` that names no group */

    /* With end-to-end encryption. */
    int32_t header_index; /* of the frame that the header travels with */
    struct p25_clear_guard guard;

    struct p25_held_frame held[P25_HELD_MAX];
};

/* Each takes the RTP sequence number of its packet. While the leg is not `inbound`, they follow the
 * encryption state and pass nothing on. */
void p25_receiver_header(struct p25_receiver *receiver, struct leg *leg,
                         const struct p25_sync *sync, uint16_t sequence, nanos now);
/* One packet's blocks. Returns PACKETS_USED if any was, or else why not. */
enum counter p25_receiver_voice(struct p25_receiver *receiver, struct leg *leg,
                                const struct p25_voice *voice, unsigned count, uint16_t sequence,
                                nanos now);
/* A packet with no voice, which must not be taken for lost voice. */
void p25_receiver_skip(struct p25_receiver *receiver, uint16_t sequence);

/* The transmission names this call. */
void p25_receiver_name(struct p25_receiver *receiver);
/* PACKETS_USED, or why its key shows the transmission to be another group's. */
static inline enum counter p25_receiver_refusal(const struct p25_receiver *receiver)
{
    return receiver->told && !receiver->named ? receiver->told_fate : PACKETS_USED;
}
/* Ends `waiting`. What was held is passed on if the leg is now `inbound`. */
void p25_receiver_resume(struct p25_receiver *receiver, struct leg *leg, nanos now);
/* Whether all that is known says that the newest frame is encrypted. */
bool p25_receiver_is_encrypted(const struct p25_receiver *receiver);

/* Counts what is still held, and zeroes the receiver. */
void p25_receiver_end(struct p25_receiver *receiver, struct leg *leg);
