/* One group's RTP flow on the ISSI, as its home RFSS or as a serving one. Private to this folder.
 */
#pragma once

#include "lib/lmr/issi/packet.h"
#include "lib/lmr/p25/receiver.h"
#include "lib/lmr/p25/sender.h"
#include "lib/rtp/rtp.h"

enum { ISSI_ENDED_REMEMBERED = 4, ISSI_MAX_BUNDLE = 3 };

struct issi_ended {
    nanos until;
    uint16_t sequence;
    uint8_t tsn;
    bool echo; /* it was our own voice, sent back */
};

/* The one of the peer's spurts that is being followed, whether or not the call has accepted it. */
struct issi_inbound {
    bool open, requested, heard, losing, emergency, ending;
    uint8_t tsn, priority;
    uint32_t unit;
    uint16_t sequence; /* the highest of any packet */
    nanos last_packet, deadline;
    nanos stragglers_until; /* while packets that were overtaken may still come */
    nanos next_mute;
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

struct issi_leg {
    struct leg leg;
    struct rtp_header rtp; /* of the next packet */
    bool home;
    uint8_t frames_per_packet;
    struct flow flow;
    struct issi_outbound out;
    struct p25_sender sender;
    struct issi_inbound in;
    struct issi_ended ended[ISSI_ENDED_REMEMBERED];
    uint8_t ended_next;
    bool peer_heard;
    nanos heartbeat_period, heartbeat_due;
    struct p25_receiver receiver;
};

static inline struct issi_leg *issi_of(const struct leg *leg)
{
    return (struct issi_leg *)leg;
}

/* link.c */
void issi_send(struct issi_leg *issi, const struct issi_packet *packet);
void issi_send_control(struct issi_leg *issi, enum issi_type type, uint8_t tsn, uint8_t options);

/* inbound.c */
enum counter issi_receive_talk(struct issi_leg *issi, const struct issi_packet *packet,
                               uint16_t sequence, nanos now);
void issi_receive_end(struct issi_leg *issi, uint8_t tsn, uint16_t sequence, nanos now);
void issi_tick_inbound(struct issi_leg *issi, nanos now);
void issi_grant(struct leg *leg, nanos now);
void issi_dismiss(struct leg *leg, enum verdict cause, nanos now);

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

/* Higher wins. */
static inline unsigned issi_rank(uint8_t options, uint8_t priority)
{
    return (options & P25_EMERGENCY) << 1 | priority;
}

static inline unsigned issi_packet_rank(const struct issi_packet *packet)
{
    return issi_rank(packet->options, packet->talker.priority);
}
