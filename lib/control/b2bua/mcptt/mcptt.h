/* The gateway as a peer MCPTT server (TS 29.379), by the server-to-server rules of TS 24.379. */
#pragma once

#include "lib/control/b2bua/core/call.h"
#include "lib/control/b2bua/mcptt/info.h"

/* Has the SIP service hand over the servers' requests. */
void mcptt_serve(struct b2bua *b2bua);

/* affiliation.c: ours, to a server's groups. */
void affiliation_keep(struct talkgroup *group);
void affiliation_forget(struct talkgroup *group, bool withdraw);
/* The server does not count us as affiliated, after all. */
void affiliation_lost(struct talkgroup *group);
sip_handler affiliation_take_notify;

/* members.c: a server's users', to the groups that we control. */
sip_handler members_take_publish, members_take_subscribe;
void members_forget(struct talkgroup *group);
