#include "lib/datapath/call/link.h"

#include "lib/datapath/call/internal.h"
#include "lib/datapath/call/pool.h"
#include "lib/datapath/lmr/lmr.h"

enum { ALL_FORMATS = (1 << FORMAT_COUNT) - 1 };

/* A block of the pool. Like a call's, it begins with the call. */
struct link {
    struct call *call;
    struct call_config config;
    struct call_leg member; /* its leg follows */
};

/* A call's own codecs serve only its first two legs. The first link brings them all, so that no
 * later one has to change what the worker is using. */
static bool open_all_codecs(struct call *call)
{
    if (call->link_states)
        return true;
    const size_t head = ROUND_UP(sizeof(struct codec_states), CODEC_STATE_ALIGN);
    struct codec_states plan;
    uint8_t *memory = pool_take(
        head + codec_states_plan(&plan, ALL_FORMATS, call->context->engine, call->context->isa));
    if (!memory)
        return false;
    if (!codec_states_open(&plan, memory + head)) {
        codec_states_close(&plan);
        pool_give_back(memory);
        return false;
    }
    call->link_states = memcpy(memory, &plan, sizeof(plan));
    return true;
}

struct link *link_create_with_leg(struct call *call, const struct call_config *config,
                                  const struct leg_type *type, struct error *error)
{
    struct link *link = open_all_codecs(call) ? pool_take(sizeof(*link) + type->size) : NULL;
    if (!link) {
        error_set(error, "no memory for a link");
        return NULL;
    }
    link->call = call;
    link->config = *config;
    if (call_open_leg(call, &link->member, SIDE_LMR, type, &link->config, NULL, error))
        return link;
    pool_give_back(link);
    return NULL;
}

struct link *link_create(struct call *call, const struct call_config *config, struct error *error)
{
    if (call->config.carriage != CARRY_END_TO_END)
        return link_create_with_leg(call, config, lmr_leg_type(config->lmr.kind), error);
    error_set(error, "its group is encrypted end to end, so the gateway cannot read its speech");
    return NULL;
}

void link_destroy(struct link *link)
{
    if (!link)
        return;
    struct leg *leg = leg_of(&link->member);
    if (leg->type->close)
        leg->type->close(leg);
    pool_give_back(link);
}

const struct call_config *link_configuration(const struct link *link)
{
    return &link->config;
}

const struct counters *link_counters(const struct link *link)
{
    return &link->member.counters;
}

unsigned link_flows(struct link *link, struct flow *flows[CALL_MAX_FLOWS])
{
    const struct leg *leg = leg_of(&link->member);
    for (unsigned i = 0; i < leg->flow_count; i++)
        flows[i] = leg->flows[i];
    return leg->flow_count;
}

void link_attach(struct link *link, nanos now)
{
    struct call *call = link->call;
    call->states = call->link_states;
    call_start_leg(call, &link->member, now);
    if (call->current && call->current->phase == SPURT_PLAYING)
        spurt_encode_for(call, call->current, &link->member);
    call->rejoin_due = now;
    call_schedule(call, now);
}

static void finish_own_spurts(struct call *call, const struct call_leg *member, nanos now)
{
    for (struct spurt *spurt = call->next, *behind; spurt; spurt = behind) {
        behind = spurt->behind;
        if (spurt->source == member)
            spurt_finish(call, spurt, VERDICT_SILENT, now);
    }
    if (call->current && call->current->source == member)
        spurt_finish(call, call->current, VERDICT_SILENT, now);
}

void link_detach(struct link *link, nanos now)
{
    struct call *call = link->call;
    arbiter_leave_queue(call, &link->member, now);
    finish_own_spurts(call, &link->member, now);
    listeners_remove(call, &link->member, now);
    call_stop_leg(call, &link->member, now);
    call_schedule(call, now);
}
