#include <stdio.h>

#include "lib/call/internal.h"

/* Radio N is sip:N@ the gateway's domain. An unknown one talks as the gateway itself. */
static void name_radio(const char *gateway, struct talker *talker)
{
    const char *domain = strchr(gateway, '@');
    if (!talker->unit || !domain ||
        snprintf(talker->uri, sizeof(talker->uri), "sip:%u%s", talker->unit, domain) >=
            (int)sizeof(talker->uri))
        memcpy(talker->uri, gateway, sizeof(talker->uri));
}

void identity_complete(const struct call *call, enum side from, struct talker *talker)
{
    if (from == SIDE_LMR)
        name_radio(call->context->identity, talker);
    else
        talker->unit = call->config.lmr.unit;
}
