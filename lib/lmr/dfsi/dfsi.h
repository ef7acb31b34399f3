/* The host's end of the DFSI, toward one conventional station. Private to this folder. */
#pragma once

#include "lib/lmr/dfsi/packet.h"
#include "lib/lmr/p25/receiver.h"
#include "lib/lmr/p25/sender.h"
#include "lib/rtp/rtp.h"

struct dfsi_outbound {
    bool acknowledged, has_voice;
    uint8_t ends; /* still to send */
    struct p25_link_control link_control;
    uint8_t link_control_word[P25_WORD_SIZE];
    nanos end_due, last_voice, echo_until;
};

struct dfsi_inbound {
    bool open, heard, ending, echo, emergency;
    uint8_t header_parts;
    uint16_t sequence; /* the highest of any packet */
    uint32_t unit;
    nanos deadline, stragglers_until, ended_until;
    struct p25_word link_control;
    uint8_t header[DFSI_HEADER_PARTS * DFSI_PART_SYMBOLS];
};

enum dfsi_session { DFSI_UNMANAGED, DFSI_CONNECTING, DFSI_SELECTING, DFSI_CONNECTED };

struct dfsi_control {
    enum dfsi_session session;
    uint8_t tag, attempts;
    nanos due, last_heard;
    struct flow flow;
};

struct dfsi_leg {
    struct leg leg;
    struct rtp_header rtp; /* of the next packet */
    struct flow flow;
    struct dfsi_outbound out;
    struct p25_sender sender;
    struct dfsi_inbound in;
    struct p25_receiver receiver;
    struct dfsi_control control;
};

static inline struct dfsi_leg *dfsi_of(const struct leg *leg)
{
    return (struct dfsi_leg *)leg;
}

/* outbound.c */
void dfsi_send(struct dfsi_leg *dfsi, const struct dfsi_packet *packet);
void dfsi_tick_outbound(struct dfsi_leg *dfsi, nanos now);
enum verdict dfsi_begin(struct leg *leg, const struct talker *talker, nanos now);
void dfsi_rename(struct leg *leg, const struct talker *talker, nanos now);
bool dfsi_send_frame(struct leg *leg, const struct coded_frame *frame, nanos now);
bool dfsi_may_end(const struct leg *leg);
void dfsi_end(struct leg *leg, nanos now);

/* inbound.c */
enum counter dfsi_receive_voice(struct dfsi_leg *dfsi, const struct datagram *datagram, nanos now);
void dfsi_tick_inbound(struct dfsi_leg *dfsi, nanos now);

/* control.c: for a leg whose session is not DFSI_UNMANAGED. */
void dfsi_connect(struct dfsi_leg *dfsi, nanos when);
void dfsi_disconnect(struct dfsi_leg *dfsi);
enum counter dfsi_receive_control(struct dfsi_leg *dfsi, const struct datagram *datagram,
                                  nanos now);
void dfsi_tick_control(struct dfsi_leg *dfsi, nanos now);
