#include "lib/datapath/leg/leg.h"

#include <assert.h>

#include "lib/datapath/leg/random.h"

enum counter verdict_drop(enum verdict refusal)
{
    switch (refusal) {
    case VERDICT_OVERLOAD:
        return DROP_OVERLOAD;
    case VERDICT_NO_KEY:
        return DROP_NO_SEND_KEY;
    case VERDICT_DENIED:
    case VERDICT_UNANSWERED:
        return DROP_DENIED;
    case VERDICT_TOO_LONG:
        return DROP_TOO_LONG;
    default:
        return DROP_BUSY;
    }
}

void leg_add_flow(struct leg *leg, struct flow *flow, struct endpoint local, struct endpoint remote)
{
    assert(leg->flow_count < LEG_MAX_FLOWS);
    *flow = (struct flow){.leg = leg, .local = local, .remote = remote, .dscp = leg->config->dscp};
    leg->flows[leg->flow_count++] = flow;
}

uint64_t leg_random(struct leg *leg)
{
    return random_stream_next(leg->worker->random);
}
