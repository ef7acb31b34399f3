/* What a seed stands for: groups, their talkers' turns, and the fault in each turn. */
#pragma once

#include <stdio.h>

#include "lib/lab/group.h"
#include "tests/simulation/words.h"

enum { PLAN_MAX_GROUPS = 4, PLAN_MAX_TURNS = WORD_COUNT / 2 };

#define STUCK_TALK_LIMIT (18 * SECOND) /* in a group that has a stuck microphone */

enum fault_kind {
    FAULT_NONE,
    /* Of the far ends. */
    FAULT_LATE_GRANT,  /* the other side's system answers when the fault ends */
    FAULT_WRONG_KEY,   /* a P25 radio has another key under the group's key ID */
    FAULT_CLEAR_PHONE, /* in an end-to-end encrypted call, it does not encrypt */
    FAULT_STUCK,       /* the talker goes on past the talk limit */
    FAULT_WRONG_PORT,  /* what it sends also reaches the next group's port */
    FAULT_PEERS_RESET, /* before the turn, both sides restart with new keys; a clear group gets one
                        */
    /* Of the network, on what one side sends. */
    FAULT_LOSS,
    FAULT_STALL, /* held, and then delivered at once */
    FAULT_DUPLICATES,
    FAULT_JITTER,
    /* Of the gateway, and so of every group. */
    FAULT_FREEZE,         /* its worker does not run */
    FAULT_RELOAD_SAME,    /* nothing has changed */
    FAULT_RELOAD_REFUSED, /* with new keys, and a port clash */
    /* Of this group's settings. */
    FAULT_RELOAD_GMK,
    FAULT_RELOAD_GROUP, /* its call is replaced */
    FAULT_KIND_COUNT,
};

struct fault {
    enum fault_kind kind;
    enum side side; /* whose packets a fault of the network touches */
    nanos after;    /* since the talker pressed */
    nanos duration;
    double share; /* of the packets that are lost or repeated */
};

enum cue {
    CUE_REST,    /* `gap` after the group has fallen quiet */
    CUE_FOLLOW,  /* `gap` after the last talker has stopped, as far as this one can tell */
    CUE_OVERLAP, /* `gap` after the last talker began */
};

struct turn {
    enum side side;
    bool second; /* another phone or radio than the side's first */
    bool emergency;
    bool impatient; /* a radio that talks without a grant */
    enum cue cue;
    nanos gap;
    unsigned first_word, word_count;
    struct fault fault;
};

struct plan_group {
    struct lab_group lab;
    enum coding codings[SIDE_COUNT];
    uint8_t frames_per_packet[SIDE_COUNT];
    bool by_sdp;         /* its phone sets the call up with an offer */
    bool comfort_noise;  /* its phone sends that between its turns */
    bool says_wait;      /* its home answers a request with Wait until it grants it */
    bool fixed_sequence; /* its DFSI station gives every packet the same number */
    struct turn turns[PLAN_MAX_TURNS];
    unsigned turn_count;
};

struct plan {
    struct plan_group groups[PLAN_MAX_GROUPS];
    unsigned group_count;
};

/* Keys come from secret_random. */
void plan_draw(struct plan *plan, uint32_t seed);

void plan_describe_group(const struct plan_group *group, FILE *out);
void plan_describe_turn(const struct turn *turn, FILE *out);

static inline bool plan_is_p25(const struct plan_group *group)
{
    return group->codings[SIDE_LMR] == CODING_IMBE;
}

/* Whether that side's system decides who talks, and not the gateway. */
static inline bool plan_arbitrates(const struct plan_group *group, enum side side)
{
    const struct call_config *call = &group->lab.call;
    return side == SIDE_MCPTT ? call->floor.role == FLOOR_PARTICIPANT
                              : call->lmr.kind == LMR_P25_ISSI && call->lmr.role == LMR_SERVING;
}

/* Whether two talkers of that side can send at once. */
static inline bool plan_has_second(const struct plan_group *group, enum side side)
{
    return side == SIDE_MCPTT ? group->lab.call.floor.role == FLOOR_NONE
                              : plan_arbitrates(group, SIDE_LMR);
}

/* For how long a grant is waited for, a little rounded down. A phone that asks for the floor gives
 * up by itself. A home RFSS that says nothing at all is talked to after a second. */
static inline nanos plan_patience(const struct plan_group *group, const struct turn *turn)
{
    if (turn->side == SIDE_MCPTT && !group->says_wait)
        return NEVER;
    const bool phone_asks = turn->side == SIDE_MCPTT && group->lab.call.floor.role == FLOOR_SERVER;
    return (phone_asks ? 2900 : 5200) * MILLISECOND;
}
