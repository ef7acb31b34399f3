/* Everything that is decided about a call before it starts. Plain data, with no pointers. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/clock.h"
#include "base/endpoint.h"

enum {
    CALL_NAME_MAX = 64, /* of a group or a key, with the terminator */
    CALL_URI_MAX = 256, /* a floor message's field holds 255 octets */
};

enum side { SIDE_MCPTT, SIDE_LMR, SIDE_COUNT };

enum roc_trailer { ROC_TRAILER_EVERY_PACKET, ROC_TRAILER_NONE };

/* In a private call, whether the gateway sent the PCK or received it (TS 33.180 E.1.3). */
enum pck_role { PCK_NONE, PCK_INITIATOR, PCK_RECEIVER };

struct mcptt_config {
    char group_id[CALL_URI_MAX];
    struct endpoint local, remote;
    uint8_t payload_type;
    bool octet_aligned;
    uint16_t mode_set; /* bit n allows AMR-WB mode n */
    uint8_t mode;      /* what we send, unless the mode set or a request limits it */
    bool clear;        /* plain RTP. Otherwise SRTP, unless the group document says clear */
    uint8_t mki_size;  /* that we send: 8 or 4 */
    enum roc_trailer roc_trailer; /* that we send, and try first on receipt */
    uint32_t roc;                 /* where to look first when joining a stream without a trailer */
    char talker[CALL_URI_MAX];    /* who talks under a 4-octet MKI if nothing else says; or empty */
    enum pck_role pck_role;       /* with one, `group_id` is the PCK's place in the key table */
    bool pck_unused;              /* no earlier call has sealed anything under it */
};

enum floor_role { FLOOR_NONE, FLOOR_PARTICIPANT, FLOOR_SERVER };

/* An SSRC that the peer chose. Zero is a valid one. */
struct given_ssrc {
    bool given;
    uint32_t value;
};

struct floor_config {
    enum floor_role role;
    struct endpoint local, remote; /* `local` may be the voice's own */
    char key[CALL_NAME_MAX];       /* of the SPK; empty for clear */
    char user_id[CALL_URI_MAX];    /* named for a radio that has no MCPTT ID; or empty */

    /* What SDP negotiates (TS 24.380 14). */
    bool queueing;
    uint8_t max_priority;           /* mc_priority: the most that the participant may ask for */
    bool implicit_request;          /* the participant asked for the floor in setting up the call */
    bool granted;                   /* and the answer's mc_granted gave it */
    struct given_ssrc granted_ssrc; /* mc_ssrc: for the voice of that request */
    struct given_ssrc send_ssrc;    /* the peer's mc_floor_ssrc, for the header of what we send */
    struct given_ssrc receive_ssrc; /* our own, if the peer has agreed to use it */

    /* Local policy. */
    uint8_t priority;            /* that a radio asks with */
    uint8_t preemptive_priority; /* the lowest that pre-empts; 0 for none. An emergency does */
    uint16_t talk_limit;         /* seconds that the server grants (T2) */
};

enum lmr_kind { LMR_P25_ISSI, LMR_P25_DFSI, LMR_TETRA, LMR_TETRA_ISI, LMR_KIND_COUNT };
enum lmr_role { LMR_HOME, LMR_SERVING };

enum { LMR_ANY_NAC = 0xf7e }; /* P25's own setting for a receiver that takes every NAC */

extern const char *const lmr_kind_names[LMR_KIND_COUNT];

struct lmr_config {
    enum lmr_kind kind;
    enum lmr_role role;
    struct endpoint local, remote;
    uint32_t wacn;
    uint16_t system;
    uint32_t group;
    uint32_t unit;        /* shown for an MCPTT talker with no mapping */
    uint32_t called_unit; /* makes it a unit-to-unit call with that radio; else 0 */
    uint16_t nac;
    uint16_t receive_nac; /* the DFSI's filter; or LMR_ANY_NAC */
    uint8_t payload_type;
    uint8_t frames_per_packet;
    char key[CALL_NAME_MAX]; /* empty for clear */
    bool accept_clear;       /* P25: carry clear radios on an encrypted group */
    bool accept_any;         /* carry voice whatever group it names, and under any loaded key */
    struct endpoint control_local, control_remote; /* the DFSI's control service, if it is used */
    uint8_t channel;                               /* to select with it; or 0 */
};

/* What crosses the gateway. With the last two the MCPTT side carries the radios' codec. */
enum carriage {
    CARRY_TRANSCODED,
    CARRY_PASSED,     /* not transcoded, but decrypted and encrypted again on each side */
    CARRY_END_TO_END, /* the frames and their crypto sync are left as they are */
    CARRIAGE_COUNT,
};

extern const char *const carriage_names[CARRIAGE_COUNT];

struct call_config {
    char name[CALL_NAME_MAX];
    struct mcptt_config mcptt;
    struct floor_config floor;
    struct lmr_config lmr;
    enum carriage carriage;
    bool down[SIDE_COUNT]; /* signalling has given that side no peer: what arrives is dropped */
    uint8_t dscp;
    nanos jitter_wait;         /* for a missing frame, before it is concealed */
    nanos talk_limit;          /* the longest spurt; 0 for no limit */
    float gain_db[SIDE_COUNT]; /* on what that side says */
};

/* For CARRY_END_TO_END, in both directions. The gateway cannot encrypt what comes in clear. */
static inline bool leg_forbids_clear(const struct lmr_config *config)
{
    return *config->key || !config->accept_clear;
}

/* The defaults of everything that has one. */
struct call_config call_config_defaults(enum lmr_kind kind);
