/* What the phones with AMR-WB and with a radio's codec share: one RTP stream each way, in SRTP. */
#pragma once

#include "lib/datapath/rtp/rtp.h"
#include "lib/lab/phone_payload.h"
#include "lib/lab/phone_srtp.h"

enum { PHONE_PACKET_MAX = RTP_HEADER_SIZE + PHONE_PAYLOAD_MAX + PHONE_SRTP_OVERHEAD };

struct phone {
    struct station station;
    struct phone_srtp_form form;
    struct mc_key other_gmk;

    struct phone_srtp sending;
    uint64_t index;
    bool in_speech; /* the last frame sent was speech, so the next has no marker */

    struct phone_srtp hearing; /* the latest talker */
    bool has_heard;
    struct rtp_header first_heard; /* of the current spurt */
};

bool phone_open(struct station *station, struct error *error);
void phone_close(struct station *station);

/* For the frames from station->next_frame on, each of so many RTP ticks. */
void phone_transmit(struct phone *phone, const uint8_t *payload, size_t size, unsigned ticks,
                    bool marker, nanos now);

/* `packet` then refers to `room`, which has PHONE_PACKET_MAX octets and is aligned to 4. */
bool phone_unwrap(struct phone *phone, const uint8_t *datagram, size_t size, uint8_t *room,
                  struct rtp_packet *packet);
