/* A phone that speaks floor control, in the role that the gateway does not have: as a participant,
 * or as a floor server with one phone behind it. station_create makes one for a group that has
 * floor control. It shares only the coding of messages with the gateway. */
#pragma once

#include "lib/datapath/mcptt/floor/message.h"
#include "lib/lab/station.h"

extern const struct station_type floor_phone_type;

/* What its display shows, and what it has seen of the floor. */
struct floor_display {
    char talker[CALL_URI_MAX]; /* whom the gateway last named */
    bool emergency;
    bool busy;                     /* it believes that the gateway has the floor */
    unsigned heard[FLOOR_ACK + 1]; /* messages, by type */
    unsigned unannounced;          /* voice packets under another SSRC than the floor's */
};

/* The plain phone that carries its voice, for the functions of phone.h. */
struct station *floor_phone_voice(struct station *station);

const struct floor_display *floor_phone_display(const struct station *station);
