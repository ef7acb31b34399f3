#include "lib/datapath/call/internal.h"
#include "lib/datapath/identity/directory.h"

static enum radio_system system_of(const struct leg *leg)
{
    return directory_system_of(leg->config->lmr.kind);
}

static uint32_t unit_on(const struct leg *radio, const char *uri)
{
    const uint32_t unit = directory_unit(call_of(radio)->context->directory, system_of(radio), uri);
    return unit ? unit : radio->config->lmr.unit;
}

void identity_complete(const struct call_leg *source, struct talker *talker)
{
    const struct call_context *context = source->call->context;
    if (source->side == SIDE_MCPTT)
        talker->unit = unit_on(source->call->legs[SIDE_LMR], talker->uri);
    else if (!directory_radio_uri(context->directory, system_of(leg_of(source)), talker->unit,
                                  talker->uri))
        memcpy(talker->uri, context->identity, sizeof(talker->uri));
}

void identity_translate(const struct call_leg *source, const struct talker *talker,
                        const struct call_leg *listener, struct talker *out)
{
    const struct leg *leg = leg_of(listener);
    const bool has_unit = source->side == SIDE_MCPTT
                              ? leg == source->call->legs[SIDE_LMR]
                              : talker->unit && system_of(leg_of(source)) == system_of(leg);
    *out = *talker;
    if (listener->side == SIDE_LMR && !has_unit)
        out->unit = unit_on(leg, talker->uri);
}
