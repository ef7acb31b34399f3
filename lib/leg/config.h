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
};

enum floor_role { FLOOR_NONE, FLOOR_PARTICIPANT, FLOOR_SERVER };

struct floor_config {
    enum floor_role role;
    struct endpoint local, remote;
    char key[CALL_NAME_MAX]; /* empty for clear */
};

enum lmr_kind { LMR_P25_ISSI, LMR_P25_DFSI, LMR_TETRA, LMR_TETRA_ISI, LMR_KIND_COUNT };
enum lmr_role { LMR_HOME, LMR_SERVING };

struct lmr_config {
    enum lmr_kind kind;
    enum lmr_role role;
    struct endpoint local, remote;
    uint32_t wacn;
    uint16_t system;
    uint32_t group;
    uint32_t unit; /* shown for an MCPTT talker with no mapping */
    uint16_t nac;
    uint8_t payload_type;
    uint8_t frames_per_packet;
    char key[CALL_NAME_MAX]; /* empty for clear */
    bool accept_clear;       /* P25: carry clear radios on an encrypted group */
    struct endpoint control_local, control_remote; /* the DFSI's control service, if it is used */
    uint8_t channel;                               /* to select with it; or 0 */
};

struct call_config {
    char name[CALL_NAME_MAX];
    struct mcptt_config mcptt;
    struct floor_config floor;
    struct lmr_config lmr;
    uint8_t dscp;
    nanos jitter_wait;         /* for a missing frame, before it is concealed */
    float gain_db[SIDE_COUNT]; /* on what that side says */
};

/* The defaults of everything that has one. */
struct call_config call_config_defaults(enum lmr_kind kind);
