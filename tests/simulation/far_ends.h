/* One group's phones and radios. They take their turns, and write down what they hear. */
#pragma once

#include "tests/simulation/wan.h"

struct far_ends;

struct far_side {
    struct far_ends *ends;
    enum side side;
    struct station *first;  /* it alone listens */
    struct station *second; /* NULL if the side cannot have two talkers at once */
    struct uplink uplink;
    uint16_t sequence;  /* an RFSS numbers the packets of all its radios */
    nanos answers_from; /* its system answers no request before this */
};

struct far_ends {
    const struct plan_group *group;
    struct lab_group lab; /* with the keys of the moment */
    struct history history;
    struct wan *wan;
    struct far_side sides[SIDE_COUNT];
    struct frame_list speech[PLAN_MAX_TURNS];
    unsigned turns_begun;
    nanos deaf_until; /* to what was on its way under the keys of before a restart */
};

/* It must not move afterwards, and has no stations until far_ends_restart. */
void far_ends_open(struct far_ends *ends, const struct plan_group *group, struct wan *wan);
/* Leaves the history. */
void far_ends_close(struct far_ends *ends);

/* New stations, with the keys and ports that `lab` now has. */
bool far_ends_restart(struct far_ends *ends, struct error *error);

/* The phones learn a GMK, and later talk under it. */
void far_ends_offer_gmk(struct far_ends *ends, const struct mc_key *gmk);
void far_ends_use_gmk(struct far_ends *ends, const struct mc_key *gmk);

/* The turn whose time has come, or NULL. Follow it with far_ends_begin_turn. */
const struct turn *far_ends_due_turn(struct far_ends *ends, nanos now);
void far_ends_begin_turn(struct far_ends *ends, nanos now);
/* Every turn is over, and the group has fallen quiet or has had ample time to. */
bool far_ends_have_finished(const struct far_ends *ends, nanos now);

/* False if the datagram is not for this group. */
bool far_ends_receive(struct far_ends *ends, const struct datagram_in_flight *datagram, nanos now);
/* Returns when they next have work. */
nanos far_ends_run(struct far_ends *ends, nanos now);
