#include "lib/proto/sip/event.h"

#include <strings.h>

#include "base/text.h"
#include "base/util.h"

bool sip_event_is(const sip_t *request, const char *package)
{
    return request->sip_event && !strcasecmp(request->sip_event->o_type, package);
}

unsigned sip_event_expires(const sip_t *message, unsigned longest)
{
    return message->sip_expires ? MIN(message->sip_expires->ex_delta, longest) : longest;
}

static unsigned seconds_in(const char *text)
{
    uint64_t seconds;
    return text && text_to_number(text, UINT32_MAX, &seconds) ? seconds : 0;
}

struct sip_event_state sip_event_read_state(const sip_t *notify)
{
    const sip_subscription_state_t *state = notify->sip_subscription_state;
    if (!state || !state->ss_substate)
        return (struct sip_event_state){0};
    return (struct sip_event_state){
        .terminated = !strcasecmp(state->ss_substate, "terminated"),
        .expires = seconds_in(state->ss_expires),
        .retry_after = seconds_in(state->ss_retry_after),
    };
}
