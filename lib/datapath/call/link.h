/* A link is one more radio leg of a call, which can join and leave while the call runs. */
#pragma once

#include "lib/datapath/call/call.h"

struct link;

/* On the control thread. `config` gives its name and its radio side. A link is destroyed before it
 * is attached or after it has been detached, and is detached before its call is. */
struct link *link_create(struct call *call, const struct call_config *config, struct error *error);
void link_destroy(struct link *link);

/* Tests pass their own legs. */
struct link *link_create_with_leg(struct call *call, const struct call_config *config,
                                  const struct leg_type *type, struct error *error);

/* Any thread may ask. */
const struct call_config *link_configuration(const struct link *link);
const struct counters *link_counters(const struct link *link);
unsigned link_flows(struct link *link, struct flow *flows[CALL_MAX_FLOWS]);

/* On the worker, where its call is attached. It joins a spurt in progress with the next frame. */
void link_attach(struct link *link, nanos now);
/* Ends its own spurts. Those of other legs go on. */
void link_detach(struct link *link, nanos now);
