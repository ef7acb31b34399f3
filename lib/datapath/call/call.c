#include <math.h>
#include <stdlib.h>

#include "keys/table/table.h"
#include "lib/datapath/call/internal.h"
#include "lib/datapath/call/pool.h"
#include "lib/datapath/lmr/lmr.h"
#include "lib/datapath/mcptt/mcptt.h"

static size_t leg_room(const struct leg_type *type)
{
    return sizeof(struct call_leg) + ROUND_UP(type->size, CACHE_LINE);
}

bool call_open_leg(struct call *call, struct call_leg *member, enum side side,
                   const struct leg_type *type, const struct call_config *config,
                   const struct passthrough_format *passthrough, struct error *error)
{
    member->call = call;
    member->side = side;
    member->format = type->format;
    member->gain = powf(10, config->gain_db[side] / 20);
    member->down = config->down[side];
    member->due = member->last_packet = NEVER;
    struct leg *leg = leg_of(member);
    *leg = (struct leg){.type = type,
                        .ops = &arbiter_ops,
                        .config = config,
                        .keys = call->keys,
                        .passthrough = passthrough,
                        .counters = &member->counters};
    return type->open(leg, error);
}

void call_start_leg(struct call *call, struct call_leg *member, nanos now)
{
    struct leg *leg = leg_of(member);
    TAILQ_INSERT_TAIL(&call->members, member, link);
    leg->worker = &call->scheduler->shared;
    if (leg->type->start)
        leg->type->start(leg, now);
}

void call_stop_leg(struct call *call, struct call_leg *member, nanos now)
{
    struct leg *leg = leg_of(member);
    if (leg->type->stop)
        leg->type->stop(leg, now);
    member->due = NEVER;
    TAILQ_REMOVE(&call->members, member, link);
}

static const struct passthrough_format *passthrough_for(enum carriage carriage,
                                                        const struct leg_type *radio)
{
    if (carriage == CARRY_TRANSCODED)
        return NULL;
    return carriage == CARRY_PASSED ? radio->passed : radio->end_to_end;
}

static bool open_parts(struct call *call, const struct leg_type *const types[SIDE_COUNT],
                       const enum codec_format formats[SIDE_COUNT], struct error *error)
{
    call->keys = key_table_hold_group(call->context->keys, call->config.mcptt.group_id);
    if (!call->keys)
        return failure(error, "no memory for the group's keys");
    uint8_t *memory = (uint8_t *)(call + 1);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct call_leg *member = (struct call_leg *)memory;
        if (!call_open_leg(call, member, side, types[side], &call->config,
                           passthrough_for(call->config.carriage, types[SIDE_LMR]), error))
            return false;
        member->format = formats[side];
        call->legs[side] = leg_of(member);
        call->prefetch[side] = types[side]->prefetch;
        memory += leg_room(types[side]);
    }
    return codec_states_open(&call->own_states, memory) ||
           failure(error, "no memory for the codecs");
}

struct call *call_create_with_legs(const struct call_config *config,
                                   const struct call_context *context,
                                   const struct leg_type *const types[SIDE_COUNT],
                                   struct error *error)
{
    static uint64_t last_serial;
    const enum codec_format formats[SIDE_COUNT] = {
        types[config->carriage == CARRY_TRANSCODED ? SIDE_MCPTT : SIDE_LMR]->format,
        types[SIDE_LMR]->format};
    struct codec_states states;
    const size_t size = sizeof(struct call) + leg_room(types[0]) + leg_room(types[1]) +
                        codec_states_plan(&states, 1U << formats[0] | 1U << formats[1],
                                          context->engine, context->isa);
    struct call *call = pool_take(size);
    if (!call) {
        error_set(error, "no memory for a call");
        return NULL;
    }
    call->self = call;
    call->size = size;
    call->serial = __atomic_add_fetch(&last_serial, 1, __ATOMIC_RELAXED);
    call->config = *config;
    call->context = context;
    call->own_states = states;
    call->states = &call->own_states;
    call->timer.due = call->leg_due = NEVER;
    call->last_drop = PACKETS_USED;
    TAILQ_INIT(&call->members);
    if (!open_parts(call, types, formats, error)) {
        call_destroy(call);
        return NULL;
    }
    return call;
}

struct call *call_create(const struct call_config *config, const struct call_context *context,
                         struct error *error)
{
    const struct leg_type *const types[SIDE_COUNT] = {
        [SIDE_MCPTT] = &mcptt_leg, [SIDE_LMR] = lmr_leg_type(config->lmr.kind)};
    return call_create_with_legs(config, context, types, error);
}

void call_destroy(struct call *call)
{
    if (!call)
        return;
    codec_states_close(&call->own_states);
    if (call->link_states) {
        codec_states_close(call->link_states);
        pool_give_back(call->link_states);
    }
    for (enum side side = 0; side < SIDE_COUNT; side++)
        if (call->legs[side] && call->legs[side]->type->close)
            call->legs[side]->type->close(call->legs[side]);
    if (call->keys)
        key_table_release_group(call->context->keys, call->keys);
    free(call->branch_memory);
    pool_give_back(call);
}

bool call_prepare_branches(struct call *call)
{
    const struct leg_type *type = call->legs[SIDE_LMR]->type;
    if (type->branch && call->config.lmr.role == LMR_HOME && !call->branch_memory)
        call->branch_memory = calloc(1, type->branches_size);
    return call->branch_memory;
}

struct flow *call_branches(const struct call *call)
{
    return call->legs[SIDE_LMR]->branches;
}

const struct call_config *call_configuration(const struct call *call)
{
    return &call->config;
}

uint64_t call_serial(const struct call *call)
{
    return call->serial;
}

size_t call_memory(const struct call *call)
{
    return call->size;
}

unsigned call_flows(struct call *call, struct flow *flows[CALL_MAX_FLOWS])
{
    unsigned count = 0;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        for (unsigned i = 0; i < call->legs[side]->flow_count; i++)
            flows[count++] = call->legs[side]->flows[i];
    return count;
}

void call_redirect(struct call *call, const struct call_config *config)
{
    const struct endpoint *const locals[] = {&config->floor.local, &config->mcptt.local,
                                             &config->lmr.local};
    const struct endpoint *const wanted[] = {&config->floor.remote, &config->mcptt.remote,
                                             &config->lmr.remote};
    struct endpoint *const remotes[] = {&call->config.floor.remote, &call->config.mcptt.remote,
                                        &call->config.lmr.remote};
    struct flow *flows[CALL_MAX_FLOWS];
    const unsigned count = call_flows(call, flows);
    for (unsigned peer = 0; peer < ARRAY_SIZE(remotes); peer++) {
        if (endpoint_equal(remotes[peer], wanted[peer]))
            continue;
        *remotes[peer] = *wanted[peer];
        for (unsigned i = 0; i < count; i++) {
            if (endpoint_equal(&flows[i]->local, locals[peer])) {
                flows[i]->remote = *wanted[peer];
                flows[i]->rerouted = true;
            }
        }
    }
    if (strcmp(call->config.lmr.key, config->lmr.key) != 0)
        memcpy(call->config.lmr.key, config->lmr.key, sizeof(config->lmr.key));
    if (strcmp(call->config.floor.key, config->floor.key) != 0)
        memcpy(call->config.floor.key, config->floor.key, sizeof(config->floor.key));
    for (enum side side = 0; side < SIDE_COUNT; side++)
        member_of(call->legs[side])->down = call->config.down[side] = config->down[side];
}

const struct counters *call_counters(const struct call *call, enum side side)
{
    return &member_of(call->legs[side])->counters;
}

void call_read_status(const struct call *call, nanos now, struct call_status *status)
{
    *status = (struct call_status){
        .level_db = SILENT_DB,
        .last_drop = call->last_drop,
        .last_drop_side = call->last_drop_side,
        .since_drop = call->last_drop == PACKETS_USED ? NEVER : now - call->last_drop_time,
    };
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        const nanos last = member_of(call->legs[side])->last_packet;
        status->since_packet[side] = last == NEVER ? NEVER : now - last;
    }
    const struct spurt *spurt = call->latest;
    if (!spurt)
        return;
    if (call->current)
        status->state = spurt->phase == SPURT_PLAYING ? CALL_TALKING : CALL_REQUESTING;
    status->from = spurt->from;
    status->talker = spurt->talker;
    status->duration = (call->current ? now : spurt->stopped) - spurt->began;
    if (spurt->frames)
        status->level_db = transcoder_level_db(&call->transcoder);
}
