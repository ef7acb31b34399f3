/* A few stations on one Ethernet segment with the gateway, and a record of all that passes. It can
 * be played live over a link, or on a virtual clock to and from captures. */
#pragma once

#include "lib/lab/capture.h"
#include "lib/lab/link.h"
#include "lib/lab/recording.h"

enum { SCENARIO_MAX_ACTORS = 64 };

/* Where the virtual clock starts, in Unix time. */
#define SCENARIO_EPOCH (1700000000 * SECOND)

struct actor {
    struct scenario *scenario;
    struct station *station;
    struct recording heard;
};

/* Start from SCENARIO_EMPTY. It must not move once it has actors. */
struct scenario {
    nanos now;
    uint16_t vlan;
    struct ip_address router; /* if set, the only address for which ARP is answered */
    struct actor actors[SCENARIO_MAX_ACTORS];
    unsigned actor_count;
    struct capture sent, received;

    struct ethernet_link *link; /* while live */
    nanos clock_offset;         /* from the monotonic clock to `now` */
    struct mac gateway_mac;
    bool meeting; /* it has asked for that, and waits for the answer */
};

#define SCENARIO_EMPTY ((struct scenario){.now = SCENARIO_EPOCH})

extern const struct mac scenario_mac; /* of all the stations */

struct actor *scenario_add(struct scenario *scenario, enum side side, const struct lab_group *group,
                           const struct station_config *config, struct error *error);
void scenario_free(struct scenario *scenario);

/* No station is talking or about to. */
bool scenario_is_idle(const struct scenario *scenario);

/* On the virtual clock: delivers each of the gateway's frames at its time,
 * and goes on until the stations have finished. `from_gateway` may be NULL. */
void scenario_rehearse(struct scenario *scenario, const struct capture *from_gateway);

/* Goes live: the clock becomes the real one, and the scenario owns the link. */
void scenario_attach(struct scenario *scenario, struct ethernet_link *link);
/* Closes the link, if there is one. */
void scenario_detach(struct scenario *scenario);

/* Asks by ARP for the gateway in the name of each station, which also tells it their MAC. Once
 * scenario_play has brought an answer, it asks nothing and is true. */
bool scenario_meet_gateway(struct scenario *scenario);

/* Runs live for so long. */
void scenario_play(struct scenario *scenario, nanos duration);
