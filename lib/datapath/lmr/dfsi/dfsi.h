/* The host's end of the DFSI, toward one conventional station. Private to this folder. */
#pragma once

#include "lib/datapath/lmr/dfsi/packet.h"
#include "lib/datapath/lmr/p25/receiver.h"
#include "lib/datapath/lmr/p25/sender.h"
#include "lib/datapath/rtp/rtp.h"

struct dfsi_outbound {
    bool acknowledged, has_voice;
    uint8_t ends; /* still to send */
    struct p25_link_control link_control;
    uint8_t link_control_word[P25_WORD_SIZE];
    nanos end_due, last_voice, echo_until;
};

/* What a stream has said about whom it is for, and who talks. */
struct dfsi_address {
    bool known;   /* to be a call of the right kind: for a group, not a private one */
    bool named;   /* this call */
    bool refused; /* for `refusal` */
    enum counter refusal;
    bool echo, emergency;
    uint32_t unit;
};

struct dfsi_inbound {
    bool open, heard, ending;
    uint8_t header_parts;
    struct dfsi_address address;
    nanos deadline, stragglers_until, ended_until;
    nanos copies_until; /* after an End, while late copies of its stream's voice may come */
    struct p25_word link_control;
    uint8_t header[DFSI_HEADER_PARTS * DFSI_PART_SYMBOLS];
};

/* The station's RTP numbering, which goes on from stream to stream. */
struct dfsi_numbering {
    uint32_t ssrc;
    uint16_t highest;  /* of any packet, with `added` */
    uint16_t last;     /* as it came */
    uint16_t added;    /* for packets that were not given a new number */
    uint16_t contents; /* of the last packet: enough to tell the next from a copy */
    uint8_t next_position;
    nanos last_time;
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
    struct dfsi_numbering numbering;
    nanos port_known_until; /* see lmr_is_from_peer */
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

/* address.c: each adds to the inbound stream's address. */
void dfsi_learn_nac(struct dfsi_leg *dfsi, uint16_t nac);
void dfsi_learn_header(struct dfsi_leg *dfsi, uint16_t group);
/* After the packet's voice has been placed. True if there is news of the talker. */
bool dfsi_learn_link_control(struct dfsi_leg *dfsi, const struct dfsi_packet *packet, nanos now);

/* control.c: for a leg whose session is not DFSI_UNMANAGED. */
void dfsi_connect(struct dfsi_leg *dfsi, nanos when);
void dfsi_disconnect(struct dfsi_leg *dfsi);
enum counter dfsi_receive_control(struct dfsi_leg *dfsi, const struct datagram *datagram,
                                  nanos now);
void dfsi_tick_control(struct dfsi_leg *dfsi, nanos now);
