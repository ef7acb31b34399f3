#include <stdlib.h>

#include "keys/table/table.h"
#include "lib/datapath/call/internal.h"
#include "lib/datapath/call/pool.h"
#include "lib/datapath/lmr/lmr.h"
#include "lib/datapath/mcptt/mcptt.h"

static size_t leg_room(const struct leg_type *type)
{
    return ROUND_UP(type->size, CACHE_LINE);
}

static bool open_leg(struct call *call, enum side side, const struct leg_type *type, void *memory,
                     struct error *error)
{
    struct leg *leg = memory;
    *leg = (struct leg){.type = type,
                        .ops = &arbiter_ops,
                        .config = &call->config,
                        .keys = call->keys,
                        .passthrough = call->passthrough,
                        .counters = &call->sides[side].counters};
    call->leg_due[side] = call->last_packet[side] = NEVER;
    if (!type->open(leg, error))
        return false;
    call->legs[side] = leg;
    call->prefetch[side] = type->prefetch;
    return true;
}

static bool open_parts(struct call *call, const struct leg_type *const types[SIDE_COUNT],
                       struct error *error)
{
    call->keys = key_table_hold_group(call->context->keys, call->config.mcptt.group_id);
    if (!call->keys)
        return failure(error, "no memory for the group's keys");
    if (call->config.carriage != CARRY_TRANSCODED)
        call->passthrough = call->config.carriage == CARRY_PASSED ? types[SIDE_LMR]->passed
                                                                  : types[SIDE_LMR]->end_to_end;
    uint8_t *memory = (uint8_t *)(call + 1);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        if (!open_leg(call, side, types[side], memory, error))
            return false;
        memory += leg_room(types[side]);
    }
    return transcoder_open(&call->transcoder, memory) || failure(error, "no memory for the codecs");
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
    struct transcoder transcoder;
    const size_t size =
        sizeof(struct call) + leg_room(types[0]) + leg_room(types[1]) +
        transcoder_plan(&transcoder, formats, context->engine, context->isa, config->gain_db);
    struct call *call = pool_take(size);
    if (!call) {
        error_set(error, "no memory for a call");
        return NULL;
    }
    call->size = size;
    call->serial = __atomic_add_fetch(&last_serial, 1, __ATOMIC_RELAXED);
    call->config = *config;
    memcpy(call->down, config->down, sizeof(call->down));
    call->context = context;
    call->transcoder = transcoder;
    call->timer.due = NEVER;
    call->last_drop = PACKETS_USED;
    if (!open_parts(call, types, error)) {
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
    transcoder_close(&call->transcoder);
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
    memcpy(call->config.down, config->down, sizeof(call->down));
    memcpy(call->down, config->down, sizeof(call->down));
}

const struct counters *call_counters(const struct call *call, enum side side)
{
    return &call->sides[side].counters;
}

void call_read_status(const struct call *call, nanos now, struct call_status *status)
{
    *status = (struct call_status){
        .level_db = SILENT_DB,
        .last_drop = call->last_drop,
        .last_drop_side = call->last_drop_side,
        .since_drop = call->last_drop == PACKETS_USED ? NEVER : now - call->last_drop_time,
    };
    for (enum side side = 0; side < SIDE_COUNT; side++)
        status->since_packet[side] =
            call->last_packet[side] == NEVER ? NEVER : now - call->last_packet[side];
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
