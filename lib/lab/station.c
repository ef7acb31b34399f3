#include "lib/lab/station.h"

#include <stdlib.h>

#include "base/util.h"
#include "lib/datapath/call/pool.h"
#include "lib/lab/floor_phone.h"

static const struct station_type *const radio_types[LMR_KIND_COUNT] = {
    [LMR_P25_ISSI] = &issi_radio_type,
    [LMR_P25_DFSI] = &dfsi_radio_type,
    [LMR_TETRA] = &tetra_radio_type,
    [LMR_TETRA_ISI] = &tetra_radio_type,
};

struct station *station_create(enum side side, const struct lab_group *group,
                               const struct station_config *config, const struct station_ops *ops,
                               struct error *error)
{
    const struct call_config *call = &group->call;
    const struct station_type *phone = call->floor.role != FLOOR_NONE       ? &floor_phone_type
                                       : call->carriage == CARRY_TRANSCODED ? &phone_type
                                                                            : &lmr_phone_type;
    const struct station_type *type = side == SIDE_MCPTT ? phone : radio_types[call->lmr.kind];
    if (config->type)
        type = config->type;
    struct station *station = pool_take(type->size);
    if (!station) {
        error_set(error, "out of memory");
        return NULL;
    }
    *station = (struct station){
        .type = type,
        .ops = *ops,
        .config = *config,
        .group = *group,
        .local = side == SIDE_MCPTT ? call->mcptt.remote : call->lmr.remote,
        .gateway = side == SIDE_MCPTT ? call->mcptt.local : call->lmr.local,
    };
    station->config.frames_per_packet = MIN(MAX(config->frames_per_packet, 1), STATION_MAX_BUNDLE);
    if (type->open(station, error))
        return station;
    error_prefix(error, "the %s of group %s", type->name, call->name);
    station_destroy(station);
    return NULL;
}

void station_destroy(struct station *station)
{
    if (!station)
        return;
    if (station->type->close)
        station->type->close(station);
    pool_give_back(station);
}

void station_talk(struct station *station, const struct frame_list *speech, nanos when)
{
    station->state = STATION_CUED;
    station->speech = speech;
    station->next_frame = 0;
    station->start = when;
}

static void release(struct station *station, nanos now)
{
    station->state = STATION_IDLE;
    if (station->type->release)
        station->type->release(station, now);
}

void station_answer(struct station *station, bool granted, nanos now)
{
    if (granted && station->state == STATION_ASKING) {
        station->figures.spurts_granted++;
        station->state = STATION_TALKING;
        station->start = now;
    } else if (!granted && station->state >= STATION_ASKING && !station->config.impatient) {
        station->figures.spurts_refused++;
        release(station, now);
    }
}

static nanos send_due_frames(struct station *station, nanos now)
{
    const struct frame_list *speech = station->speech;
    while (station->next_frame < speech->count) {
        const size_t first = station->next_frame;
        const unsigned count = MIN(station->config.frames_per_packet, speech->count - first);
        const nanos due = station->start + (nanos)(first + count) * station->type->frame_time;
        if (due > now)
            return due;
        station->type->send(station, &speech->frames[first], count, now);
        station->next_frame += count;
        station->figures.frames_sent += count;
    }
    release(station, now);
    return NEVER;
}

nanos station_run(struct station *station, nanos now)
{
    if (station->state == STATION_CUED && station->start <= now) {
        station->state = STATION_ASKING;
        station->type->press(station, now);
        if (station->config.impatient)
            station_answer(station, true, now);
    }
    nanos next = NEVER;
    if (station->state == STATION_CUED)
        next = station->start;
    else if (station->state == STATION_TALKING)
        next = send_due_frames(station, now);
    const nanos timer = station->type->tick ? station->type->tick(station, now) : NEVER;
    return MIN(next, timer);
}

bool station_is_at(const struct station *station, const struct endpoint *source,
                   const struct endpoint *destination)
{
    const struct floor_config *floor = &station->group.call.floor;
    if (station->type == &floor_phone_type && endpoint_equal(&floor->remote, destination) &&
        endpoint_equal(&floor->local, source))
        return true;
    return endpoint_equal(&station->local, destination) &&
           endpoint_equal(&station->gateway, source);
}

void station_receive(struct station *station, const uint8_t *payload, size_t size, nanos now)
{
    if (!station->type->receive(station, payload, size, now))
        station->figures.packets_rejected++;
}

void station_transmit(struct station *station, const uint8_t *payload, size_t size, nanos now)
{
    station->ops.transmit(station->ops.context, &station->local, &station->gateway, payload, size,
                          now);
}

void station_hear(struct station *station, const struct heard_frame *heard, nanos now)
{
    station->figures.frames_heard++;
    station->ops.hear(station->ops.context, heard, now);
}
