/* Turns one transmission's voice blocks into clear, numbered frames for the call.
 *
 * Nothing is passed on until a header or an encryption sync has said how it is encrypted. Frames
 * from before that are held, and then decrypted by running the MI backwards. */
#pragma once

#include "lib/leg/leg.h"
#include "lib/lmr/p25/voice_block.h"

/* When a transmission counts as over. These are longer than the ISSI's Tfirstpacket and Tendloss,
 * which real equipment comes close to. */
#define P25_FIRST_VOICE_WITHIN SECOND
#define P25_VOICE_GAP (600 * MILLISECOND)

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

/* A link control or encryption sync word, as its pieces come in. */
struct p25_word {
    int32_t superframe;
    uint8_t have; /* a bit for each piece */
    uint8_t octets[P25_WORD_SIZE];
};

struct p25_held_frame {
    int32_t index;
    uint8_t bits[IMBE_FRAME_SIZE];
    uint8_t errors : 4, condition : 4;
};

/* Zero before each transmission. */
struct p25_receiver {
    bool started, synced, has_header, counted_clear;
    uint8_t held_count, first_count;
    uint16_t newest_sequence, first_sequence, header_sequence;
    int32_t newest, first; /* frame indices: 18 a superframe */
    nanos newest_time;

    /* The superframe that was last decrypted. */
    struct key_watch watch;
    int32_t prepared;
    enum counter fate; /* of its frames */
    bool encrypted;
    uint8_t keystream[P25_KEYSTREAM_SIZE];

    struct p25_word sync_word;
    struct p25_epoch latest, earlier;
    struct p25_sync header;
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

/* Counts what is still held, and zeroes the receiver. */
void p25_receiver_end(struct p25_receiver *receiver, struct leg *leg);

/* Adds the frame's piece, if it has one of the word whose first is at `first_position`. True when
 * the word is worth decoding: whole, or at the end of its LDU with just one piece missing. */
bool p25_word_collect(struct p25_word *word, unsigned first_position, int32_t superframe,
                      const struct p25_voice *voice);
