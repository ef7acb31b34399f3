/* A far end of one call: a phone, or a radio with the system behind it. It has no socket, clock or
 * codec. Datagrams and coded frames come and go through callbacks, and the time is passed in. */
#pragma once

#include "lib/lab/group.h"
#include "lib/proto/audio/frames.h"

enum { STATION_MAX_BUNDLE = 12 }; /* frames in a packet */

struct heard_frame {
    struct coded_frame frame; /* in clear */
    uint32_t index;           /* frame times since the first frame of its spurt */
    uint32_t talker;          /* a radio hears a unit, and a phone a GUK-ID; 0 if unknown */
    bool opens;               /* it is the first of a spurt */
    bool emergency;
};

struct station;

struct station_ops {
    void (*transmit)(void *context, const struct endpoint *source,
                     const struct endpoint *destination, const uint8_t *payload, size_t size,
                     nanos now);
    void (*hear)(void *context, const struct heard_frame *heard, nanos now);
    void *context;
};

/* Who talks, and how. Zero is a sensible value for each. */
struct station_config {
    const struct station_type *type; /* in place of the group's usual one */
    const char *uri;                 /* a phone's MCPTT ID, which must outlive it */
    uint32_t unit;                   /* a radio's; and whom a phone expects under a 4-octet MKI */
    uint8_t priority;
    bool emergency;
    uint8_t frames_per_packet;
    uint32_t ssrc;         /* a phone's; 0 for a random one */
    uint64_t index;        /* of the first packet: ROC and sequence number */
    bool impatient;        /* talks without waiting for a grant, and whatever the answer */
    unsigned late_entry;   /* a radio's spurts lack their header and so many frames after it */
    nanos answer_delay;    /* how long a home system takes to answer a request */
    bool says_wait;        /* an ISSI home answers Wait meanwhile */
    bool sends_heartbeats; /* an RFSS does, for ever */
    bool repeats_idle;     /* a floor server sends Floor Idle ten times, as T7 has it */
    uint8_t first_tsn;     /* even; for a second radio on one RFSS's link */
    bool denies;           /* a home system that grants none */
};

enum station_state { STATION_IDLE, STATION_CUED, STATION_ASKING, STATION_TALKING };

struct station_figures {
    uint64_t frames_sent, frames_heard;
    uint64_t packets_rejected; /* malformed, or not opened by its keys */
    unsigned spurts_granted, spurts_refused;
    unsigned ends_heard; /* spurts whose end was signalled */
};

/* The first member of each kind of station. */
struct station {
    const struct station_type *type;
    struct station_ops ops;
    struct station_config config;
    struct lab_group group;
    struct endpoint local, gateway;
    struct station_figures figures;

    enum station_state state;
    const struct frame_list *speech;
    size_t next_frame;
    nanos start; /* of the speech: when it is cued for, and then when it was granted */
};

struct station_type {
    const char *name;
    enum codec_format format;
    nanos frame_time;
    size_t size; /* of the whole station, which is zeroed before `open` */

    bool (*open)(struct station *station, struct error *error);
    void (*close)(struct station *station); /* optional; also follows a failed `open` */

    /* A spurt. `press` leads to station_answer, at once or later. `release` follows either answer.
     */
    void (*press)(struct station *station, nanos now);
    void (*send)(struct station *station, const struct coded_frame *frames, unsigned count,
                 nanos now);
    void (*release)(struct station *station, nanos now); /* optional */

    /* False rejects the packet. */
    bool (*receive)(struct station *station, const uint8_t *payload, size_t size, nanos now);
    /* Optional. Runs its timers, and returns when the next is due, or NEVER. */
    nanos (*tick)(struct station *station, nanos now);
};

extern const struct station_type phone_type, lmr_phone_type, issi_radio_type, dfsi_radio_type,
    tetra_radio_type;

/* The phone of a group, or the radio for its kind of system. It keeps a copy of the group. */
struct station *station_create(enum side side, const struct lab_group *group,
                               const struct station_config *config, const struct station_ops *ops,
                               struct error *error);
void station_destroy(struct station *station);

/* Has an idle station press its button at that time. The speech must outlive the spurt. A packet
 * leaves when its last frame has been spoken, as from a microphone. */
void station_talk(struct station *station, const struct frame_list *speech, nanos when);

/* Whether a datagram from the gateway is for this station. */
bool station_is_at(const struct station *station, const struct endpoint *source,
                   const struct endpoint *destination);

/* For such a datagram. Follow it with station_run. */
void station_receive(struct station *station, const uint8_t *payload, size_t size, nanos now);

/* Does what is due. Returns when it next has work, or NEVER. */
nanos station_run(struct station *station, nanos now);

/* For the kinds of station. A refusal also cuts off a spurt that had been granted. */
void station_answer(struct station *station, bool granted, nanos now);
void station_transmit(struct station *station, const uint8_t *payload, size_t size, nanos now);
void station_hear(struct station *station, const struct heard_frame *heard, nanos now);
