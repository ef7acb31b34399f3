/* Floor control messages: RTCP APP packets named MCPT (TS 24.380 8). */
#pragma once

#include <stddef.h>

#include "lib/datapath/leg/call_config.h"

enum floor_type {
    FLOOR_REQUEST,
    FLOOR_GRANTED,
    FLOOR_TAKEN,
    FLOOR_DENY,
    FLOOR_RELEASE,
    FLOOR_IDLE,
    FLOOR_REVOKE,
    FLOOR_POSITION_REQUEST = 8,
    FLOOR_POSITION,
    FLOOR_ACK,
};

enum floor_field {
    FIELD_PRIORITY, /* in the high octet */
    FIELD_DURATION,
    FIELD_CAUSE,
    FIELD_QUEUE_INFO, /* the position in the high octet, and the priority in the low */
    FIELD_GRANTED_PARTY,
    FIELD_PERMISSION,
    FIELD_USER_ID,
    FIELD_QUEUE_SIZE,
    FIELD_SEQUENCE,
    FIELD_QUEUED_USER,
    FIELD_SOURCE,
    FIELD_TRACK,
    FIELD_ACKED_TYPE, /* in the high octet */
    FIELD_INDICATOR,
    FIELD_SSRC,
    FIELD_COUNT
};

enum floor_indicator {
    INDICATOR_NORMAL = 0x8000,
    INDICATOR_EMERGENCY = 0x1000,
    INDICATOR_IMMINENT_PERIL = 0x0800,
    INDICATOR_QUEUEING = 0x0400,
    INDICATOR_DUAL_FLOOR = 0x0200,
};

enum floor_cause {
    DENY_TAKEN = 1,
    DENY_QUEUE_FULL = 7,
    REVOKE_TOO_LONG = 2,
    REVOKE_NO_PERMISSION = 3,
    REVOKE_PREEMPTED = 4,
    CAUSE_NO_RESOURCES = 6, /* these two are for both */
    CAUSE_OTHER = 255,
};

enum { SOURCE_PARTICIPANT = 0, SOURCE_CONTROLLING = 2 };
enum { POSITION_NOT_QUEUED = 254, POSITION_UNKNOWN = 255 };

enum {
    FLOOR_HEADER_SIZE = 12,
    FLOOR_TRACK_MAX = 94,    /* a participant type of 64 octets and seven references */
    FLOOR_MESSAGE_MAX = 680, /* with every field */
};

/* Track Info: which user behind a non-controlling function is meant (8.2.3.13). */
struct floor_track {
    uint8_t size; /* 0 for none */
    uint8_t octets[FLOOR_TRACK_MAX];
};

struct floor_message {
    enum floor_type type;
    bool wants_ack;
    uint32_t ssrc;                /* of the header */
    uint32_t present;             /* bit n is for field n */
    uint16_t values[FIELD_COUNT]; /* of the two-octet fields; 0 if absent */
    uint32_t voice_ssrc;
    struct floor_track track;
    char uri[CALL_URI_MAX]; /* a Taken's granted party, and any other's user */
};

static inline bool floor_has(const struct floor_message *message, enum floor_field field)
{
    return message->present >> field & 1;
}

static inline void floor_set(struct floor_message *message, enum floor_field field, uint16_t value)
{
    message->present |= 1U << field;
    message->values[field] = value;
}

void floor_set_ssrc(struct floor_message *message, uint32_t voice_ssrc);
/* After the type. An empty one is left out. */
void floor_set_uri(struct floor_message *message, const char *uri);

enum floor_reading {
    READ_MESSAGE,
    READ_OTHER, /* RTCP that is not a floor message of a type above */
    READ_MALFORMED,
};

/* Reads the RTCP packet at `*at`, and moves `*at` past it unless it is malformed. */
enum floor_reading floor_read(const uint8_t **at, const uint8_t *end,
                              struct floor_message *message);

/* Returns the size. */
size_t floor_write(const struct floor_message *message, uint8_t out[FLOOR_MESSAGE_MAX]);

bool floor_same_track(const struct floor_track *one, const struct floor_track *other);
bool floor_track_may_queue(const struct floor_track *track);
