#include "lib/datapath/call/internal.h"
#include "lib/datapath/identity/directory.h"

void identity_complete(const struct call *call, enum side from, struct talker *talker)
{
    const struct call_context *context = call->context;
    const enum radio_system system = directory_system_of(call->config.lmr.kind);
    if (from == SIDE_MCPTT) {
        const uint32_t unit = directory_unit(context->directory, system, talker->uri);
        talker->unit = unit ? unit : call->config.lmr.unit;
    } else if (!directory_radio_uri(context->directory, system, talker->unit, talker->uri)) {
        memcpy(talker->uri, context->identity, sizeof(talker->uri));
    }
}
