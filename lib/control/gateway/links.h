/* The [link] sections at work. Each is a leg of its group's standing call, and goes with that. */
#pragma once

#include "lib/control/gateway/gateway.h"
#include "lib/datapath/call/link.h"

struct live_link {
    char name[CALL_NAME_MAX]; /* first, so that a name can stand for a link in a search */
    struct section *section;
    struct live_call *call;
    struct link *link;
    struct placement *placement;
    TAILQ_ENTRY(live_link) sibling;
};

/* A configuration's links are loaded in three steps. The first changes nothing, and refuses all
 * that the last could, short of memory. The second comes before the groups change, and the last
 * after. A link that stays the same, on a call that stays, is not touched. */
bool links_check(struct gateway *gateway, const struct config *config, struct error *error);
void links_remove_outdated(struct gateway *gateway, const struct config *config);
bool links_add_missing(struct gateway *gateway, const struct config *config, struct error *error);

/* Of a call that has left the plane, which destroys the links themselves. */
void links_forget(struct gateway *gateway, struct live_call *call);

/* Whether it carries in clear what another side of its group encrypts. */
bool links_expose_speech(const struct live_link *link);
