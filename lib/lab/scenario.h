/* A few stations on one Ethernet segment with the gateway, and a record of all that passes. It can
 * be played live over a link, or on a virtual clock to and from captures. */
#pragma once

#include "lib/lab/capture.h"
#include "lib/lab/link.h"
#include "lib/lab/recording.h"

enum { SCENE_MAX_ACTORS = 64 };

/* Where the virtual clock starts, in Unix time. */
#define SCENE_EPOCH (1700000000 * SECOND)

struct actor {
    struct scene *scene;
    struct station *station;
    struct recording heard;
};

/* Start from SCENE_EMPTY. It must not move once it has actors. */
struct scene {
    nanos now;
    uint16_t vlan;
    struct ip_address router; /* if set, the only address for which ARP is answered */
    struct actor actors[SCENE_MAX_ACTORS];
    unsigned actor_count;
    struct capture sent, received;

    struct link *link;  /* while live */
    nanos clock_offset; /* from the monotonic clock to `now` */
    struct mac gateway_mac;
    bool meeting; /* it has asked for that, and waits for the answer */
};

#define SCENE_EMPTY ((struct scene){.now = SCENE_EPOCH})

extern const struct mac scene_mac; /* of all the stations */

struct actor *scene_add(struct scene *scene, enum side side, const struct lab_group *group,
                        const struct station_config *config, struct error *error);
void scene_free(struct scene *scene);

/* No station is talking or about to. */
bool scene_is_idle(const struct scene *scene);

/* On the virtual clock: delivers each of the gateway's frames at its time,
 * and goes on until the stations have finished. `from_gateway` may be NULL. */
void scene_rehearse(struct scene *scene, const struct capture *from_gateway);

/* Goes live: the clock becomes the real one, and the scene owns the link. */
void scene_attach(struct scene *scene, struct link *link);
/* Closes the link, if there is one. */
void scene_detach(struct scene *scene);

/* Asks by ARP for the gateway in the name of each station, which also tells it their MAC. Once
 * scene_play has brought an answer, it asks nothing and is true. */
bool scene_meet_gateway(struct scene *scene);

/* Runs live for so long. */
void scene_play(struct scene *scene, nanos duration);
