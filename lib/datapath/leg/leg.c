#include "lib/datapath/leg/leg.h"

#include <assert.h>

#include "lib/datapath/leg/random.h"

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
