/* One group's RTP flow on the ISSI, as its home RFSS or as a serving one. Private to this folder.
 */
#pragma once

#include "lib/datapath/leg/stuck.h"
#include "lib/datapath/lmr/issi/packet.h"
#include "lib/datapath/lmr/p25/receiver.h"
#include "lib/datapath/lmr/p25/sender.h"
#include "lib/datapath/rtp/rtp.h"

enum { ISSI_ENDED_REMEMBERED = 4, ISSI_STRAYS = 4, ISSI_MAX_BUNDLE = 3 };

#define ISSI_START_REPEAT (360 * MILLISECOND)      /* Tstart */
#define ISSI_END_REPEAT (20 * MILLISECOND)         /* Tend */
#define ISSI_FIRST_QUERY_AFTER (100 * MILLISECOND) /* lets the next hop be resolved first */
#define ISSI_ENDED_FOR (3 * SECOND)                /* then its TSN may be used again */
#define ISSI_LONGEST_OUTAGE (10 * SECOND)          /* that a spurt is known again after */

enum {
    ISSI_STARTS = 4,
    ISSI_ENDS = 4,
    ISSI_TSN_LIMIT = 64, /* the field has 7 bits, but some peers use only 6 */
    ISSI_HEARTBEAT_SECONDS = 10,
};

/* A peer's TSN is kept with its link's number above it, so that several links look like one. */
enum { ISSI_LINK_SHIFT = 8 };

static inline unsigned issi_link_of(uint16_t tsn)
{
    return tsn >> ISSI_LINK_SHIFT;
}

/* For a Request or Start with the TSN of a spurt whose last packet is known. A peer that has
 * restarted counts from 0 again, which may be just behind. But no packet is overtaken for long. */
static inline bool issi_is_late_copy(uint16_t sequence, uint16_t last, nanos since_last)
{
    return p25_is_overtaken(rtp_sequence_ahead(sequence, last)) && since_last < SECOND;
}

struct issi_ended {
    nanos until;
    uint16_t sequence;
    uint16_t tsn;
    bool echo; /* it was our own voice, sent back */
};

/* What gave away a spurt that was spoken to another call. */
struct issi_stray {
    nanos until, last_packet;
    struct p25_sync sync;
    uint32_t unit;
    uint16_t tsn, sequence, group;
};

/* A Start that would cut a talker off. It takes effect with the spurt's next packet. */
struct issi_rival {
    nanos until;
    struct issi_talker talker;
    uint16_t tsn;
    uint8_t options;
    bool losing;
};

/* The one of the peer's spurts that is being followed, whether or not the call has accepted it. */
struct issi_inbound {
    bool open, requested, granted, heard, losing, ending;
    bool named;      /* this call. It outlasts a spurt that timed out, which may go on */
    uint8_t options; /* all that it has set */
    uint16_t tsn;
    struct issi_talker talker; /* with the highest priority that it has had */
    uint32_t intruder;         /* the unit of another stream with the same TSN; or 0 */
    uint16_t sequence;         /* the highest of any packet */
    nanos last_packet, deadline;
    nanos stragglers_until; /* while packets that were overtaken may still come */
    nanos next_mute;
    nanos strays_until; /* while any is remembered */
};

enum issi_phase { ISSI_IDLE, ISSI_REQUESTING, ISSI_WAITING, ISSI_TALKING };

struct issi_outbound {
    uint8_t phase; /* enum issi_phase */
    uint8_t tsn, options, bundled;
    uint8_t repeats; /* left, of the Request, Start or End */
    bool granted, muted, announced;
    struct issi_talker talker;
    struct p25_voice bundle[ISSI_MAX_BUNDLE];
    nanos due;        /* of the next repeat */
    nanos last_voice; /* or 0 */
    nanos echo_until;
};

struct issi_heartbeat {
    bool peer_heard;
    nanos period, due;
    nanos port_known_until; /* see lmr_is_from_peer */
};

struct issi_leg {
    struct leg leg;
    struct rtp_header rtp; /* of the next packet */
    bool home;
    bool has_stuck; /* `stuck` has been used */
    uint8_t frames_per_packet;
    struct flow flow;
    struct issi_outbound out;
    struct p25_sender sender;
    struct issi_inbound in;
    struct issi_ended ended[ISSI_ENDED_REMEMBERED];
    uint8_t ended_next;
    struct issi_heartbeat heartbeat;
    struct p25_receiver receiver;
    struct issi_rival rival;
    struct issi_stray strays[ISSI_STRAYS];
    struct stuck_streams stuck; /* by TSN */
};

/* Whose voice a home sends. One's Ends may still be repeated while the other talks. */
enum issi_source { ISSI_OWN, ISSI_FORWARDED, ISSI_SOURCES };

/* One serving RFSS of several. */
struct issi_link {
    struct rtp_header rtp;
    uint8_t last_tsn;
    struct issi_stream {
        uint32_t spurt; /* the last that it was told of */
        uint8_t tsn;
        bool muted;
        uint8_t withheld; /* frames since the last heartbeat of a muted spurt */
    } streams[ISSI_SOURCES];
    struct issi_heartbeat heartbeat;
};

/* What a home has once it has been given a set of peers. A link is in use if its flow has one. */
struct issi_fan {
    struct flow flows[LEG_MAX_BRANCHES];
    struct issi_link links[LEG_MAX_BRANCHES];
    unsigned span;                 /* no later link has ever been used */
    uint32_t spurts[ISSI_SOURCES]; /* counts them */
    uint8_t own_tsn;
    struct issi_forwarded {
        bool open, heard;
        uint8_t repeats, options;
        uint16_t tsn, sequence; /* the talker's */
        struct issi_talker talker;
        nanos due;
    } forwarded;
};

/* NULL while there is one peer. */
static inline struct issi_fan *issi_fan_of(const struct issi_leg *issi)
{
    return (struct issi_fan *)issi->leg.branches;
}

static inline struct issi_leg *issi_of(const struct leg *leg)
{
    return (struct issi_leg *)leg;
}

/* link.c */
void issi_send(struct issi_leg *issi, const struct issi_packet *packet);
void issi_send_control(struct issi_leg *issi, enum issi_type type, uint16_t tsn, uint8_t options);
void issi_tick_heartbeat(struct issi_leg *issi, unsigned link, nanos now);

/* fan.c */
void issi_branch(struct leg *leg, const struct branch_peer *peers, unsigned count, nanos now);
/* The link that a datagram came on, or -1. */
int issi_fan_find(const struct issi_fan *fan, const struct datagram *datagram);
/* Our spurt's packets go to every link, and any other to the link in its TSN. */
void issi_fan_send(struct issi_leg *issi, const struct issi_packet *packet);
enum counter issi_fan_receive_answer(struct issi_leg *issi, const struct issi_packet *packet);
/* After any change to the inbound spurt: begins or ends passing it on to the other links. */
void issi_fan_follow(struct issi_leg *issi, nanos now);
/* After a packet has been handled, unless it was refused as another talker's. */
void issi_fan_pass_on(struct issi_leg *issi, const struct issi_packet *packet,
                      const struct rtp_packet *rtp, nanos now);
void issi_fan_tick(struct issi_leg *issi, nanos now);
void issi_fan_hurry_end(struct issi_leg *issi);

/* inbound.c */
/* `foreign` is set if the packet is another talker's, even though it may have the same TSN. */
enum counter issi_receive_talk(struct issi_leg *issi, const struct issi_packet *packet,
                               uint16_t sequence, bool *foreign, nanos now);
void issi_receive_end(struct issi_leg *issi, uint16_t tsn, uint16_t sequence, nanos now);
void issi_forget_link(struct issi_leg *issi, unsigned link, nanos now);
void issi_tick_inbound(struct issi_leg *issi, nanos now);
void issi_grant(struct leg *leg, nanos now);
void issi_dismiss(struct leg *leg, enum verdict cause, nanos now);

/* stray.c */
/* PACKETS_USED, or why the packet is another call's. `followed` if it is of the inbound spurt. */
enum counter issi_screen_stray(struct issi_leg *issi, const struct issi_packet *packet,
                               uint16_t sequence, bool followed, nanos now);
void issi_remember_stray(struct issi_leg *issi, struct issi_stray stray, nanos now);
/* Whether the End is a stray's. */
bool issi_end_stray(struct issi_leg *issi, uint16_t tsn, uint16_t sequence, nanos now);

/* Unit 0 may be anybody. */
static inline bool issi_units_agree(uint32_t one, uint32_t other)
{
    return one == other || !one || !other;
}

/* outbound.c */
enum counter issi_receive_answer(struct issi_leg *issi, const struct issi_packet *packet,
                                 nanos now);
/* The peer has begun a spurt: ours makes way, unless it has the floor or the higher priority. */
void issi_yield(struct issi_leg *issi, const struct issi_packet *rival, nanos now);
void issi_tick_outbound(struct issi_leg *issi, nanos now);
enum verdict issi_begin(struct leg *leg, const struct talker *talker, nanos now);
void issi_rename(struct leg *leg, const struct talker *talker, nanos now);
bool issi_send_frame(struct leg *leg, const struct coded_frame *frame, nanos now);
bool issi_may_end(const struct leg *leg);
void issi_end(struct leg *leg, nanos now);
/* Sends the Ends that remain, without their pauses. */
void issi_hurry_end(struct issi_leg *issi);

/* The home's are odd, the others' even, and 0 is for heartbeats. */
static inline uint8_t issi_next_tsn(struct issi_leg *issi, uint8_t last)
{
    if (!last) /* a peer still ignores the TSN that a process before this one ended with */
        last = leg_random(&issi->leg) % (ISSI_TSN_LIMIT / 2) * 2 + issi->home;
    return last + 2 < ISSI_TSN_LIMIT ? last + 2 : 2 - issi->home;
}

/* Higher wins. */
static inline unsigned issi_rank(uint8_t options, uint8_t priority)
{
    return (options & P25_EMERGENCY) << 1 | priority;
}

static inline unsigned issi_packet_rank(const struct issi_packet *packet)
{
    return issi_rank(packet->options, packet->talker.priority);
}
