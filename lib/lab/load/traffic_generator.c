#include "lib/lab/load/traffic_generator.h"

#include "base/memory.h"
#include "base/prefetch.h"
#include "base/secret.h"
#include "lib/datapath/call/pool.h"
#include "lib/datapath/call/wheel.h"
#include "lib/lab/load/chance.h"
#include "lib/lab/load/phone.h"

#define SHORTEST_SPURT (1500 * MILLISECOND)
#define MEAN_SPURT (4 * SECOND)
#define SHORTEST_PAUSE SECOND /* the gateway needs half of it to end a spurt */
#define MEAN_PAUSE (2 * SECOND)
#define SPURT_STEP (60 * MILLISECOND) /* whole packets in every format */
#define SAMPLE_LENGTH (3 * SECOND)

enum { SPARED_FRAMES = 4, SAMPLED_CALLS = 2 * LMR_KIND_COUNT, FIRST_UNIT = 100000 };
enum { HOT_STATION_SIZE = 12 * CACHE_LINE };

const char *const direction_names[DIRECTION_COUNT] = {"down", "up", "both"};

struct party {
    struct station *station;
    struct crowd_call *call;
    nanos due;
    struct udp_headers headers;
};

struct sample {
    struct frame_list said;
    struct recording heard;
    bool taken;
};

struct crowd_call {
    struct wheel_timer timer;
    struct crowd *crowd;
    struct party *talker, *listener;
    struct sample *sample; /* NULL unless this spurt is being recorded */
    nanos due, end;
    nanos turn; /* when the spurt is settled and the next begins; NEVER while it is said */
    struct party parties[SIDE_COUNT];
    struct tally tally;
};

struct delayed_frame {
    struct wheel_timer timer;
    nanos due;
    size_t size;
    uint8_t octets[];
};

struct crowd {
    struct crowd_config config;
    struct crowd_host host;
    struct chance chance;
    nanos now;
    unsigned calls_left;
    struct load_figures figures;
    struct sample samples[SAMPLED_CALLS];
    struct wheel wheel, delayed;
    struct crowd_call *calls[];
};

struct lab_group *crowd_groups(unsigned count, enum lmr_kind kind, uint32_t seed)
{
    const struct lab_addresses addresses = lab_default_addresses();
    struct lab_group *groups = memory_zeroed(count * sizeof(*groups));
    struct chance chance = chance_from(seed);
    for (unsigned i = 0; i < count; i++) {
        struct lab_group *group = &groups[i];
        *group = lab_group_make(i, kind == LMR_KIND_COUNT ? i % LMR_KIND_COUNT : kind, &addresses);
        group->settings = "talk_limit = 0s"; /* a continuous spurt lasts for the whole run */
        chance_fill(&chance, group->gmk.key, sizeof(group->gmk.key));
        chance_fill(&chance, group->gmk.rand, group->gmk.rand_size);
        chance_fill(&chance, group->p25.key, sizeof(group->p25.key));
        chance_fill(&chance, group->srtp.send.key, SRTP_KEY_SIZE);
        chance_fill(&chance, group->srtp.send.salt, SRTP_GCM_SALT_SIZE);
        chance_fill(&chance, group->srtp.receive.key, SRTP_KEY_SIZE);
        chance_fill(&chance, group->srtp.receive.salt, SRTP_GCM_SALT_SIZE);
    }
    return groups;
}

/* NEVER for a packet that is lost. */
static nanos impair(struct crowd *crowd, nanos packet_time)
{
    const struct impairment *impairment = &crowd->config.impairment;
    if (!impairment->jitter && impairment->loss + impairment->reordering == 0)
        return 0;
    const nanos jitter = chance_within(&crowd->chance, impairment->jitter);
    const double draw = chance_fraction(&crowd->chance);
    if (draw >= impairment->loss + impairment->reordering)
        return jitter;
    crowd->figures.packets_spoilt++;
    return draw < impairment->loss ? NEVER : jitter + packet_time * 5 / 4;
}

static void send_later(struct crowd *crowd, const uint8_t *frame, size_t size, nanos due)
{
    struct delayed_frame *delayed = memory_zeroed(sizeof(*delayed) + size);
    *delayed = (struct delayed_frame){.timer.due = NEVER, .due = due, .size = size};
    memcpy(delayed->octets, frame, size);
    wheel_set(&crowd->delayed, &delayed->timer, due, crowd->now);
}

/* Notes the frames of a voice packet, and returns its delay. A station's other packets come at
 * other times than its frames are due, or just ahead of the first. */
static nanos note_voice(struct crowd_call *call, const struct station *station, nanos now)
{
    const unsigned count = station->config.frames_per_packet;
    const nanos frame_time = call->tally.said_frame_time;
    if (station->state != STATION_TALKING ||
        now < station->start + (nanos)(station->next_frame + count) * frame_time)
        return 0;
    const nanos delay =
        station->next_frame < SPARED_FRAMES ? 0 : impair(call->crowd, count * frame_time);
    tally_say(&call->tally, station->next_frame, count, delay == NEVER ? now : now + delay);
    return delay;
}

static void transmit(void *context, const struct endpoint *source,
                     const struct endpoint *destination, const uint8_t *payload, size_t size,
                     nanos now)
{
    const struct party *party = context;
    struct crowd *crowd = party->call->crowd;
    const nanos delay = note_voice(party->call, party->station, now);
    uint8_t room[FRAME_MAX];
    const uint8_t *frame =
        udp_headers_prepend(&party->headers, memcpy(room + FRAME_MAX_HEADERS, payload, size), size);
    if (!delay)
        crowd->host.send(crowd->host.context, frame, party->headers.size + size, now);
    else if (delay != NEVER)
        send_later(crowd, frame, party->headers.size + size, now + delay);
}

static void hear(void *context, const struct heard_frame *heard, nanos now)
{
    const struct party *party = context;
    struct crowd_call *call = party->call;
    if (party != call->listener) {
        call->crowd->figures.packets_rejected++; /* its own voice has come back */
        return;
    }
    if (!tally_hear(&call->tally, heard))
        return;
    call->crowd->figures.frames_heard++;
    call->crowd->figures.speech_heard += call->tally.heard_frame_time;
    if (call->sample && heard->index * call->tally.heard_frame_time < SAMPLE_LENGTH)
        recording_add(&call->sample->heard, party->station->type->format, heard, now);
}

static bool open_party(struct crowd_call *call, unsigned number, enum side side,
                       struct error *error)
{
    struct crowd *crowd = call->crowd;
    const struct lab_group *group = &crowd->config.groups[number];
    uint16_t sequence;
    secret_random(&sequence, sizeof(sequence));
    const struct station_config config = {
        .type = side == SIDE_MCPTT ? &load_phone_type : NULL,
        .unit = FIRST_UNIT + number,
        .emergency = side == SIDE_LMR && chance_fraction(&crowd->chance) < crowd->config.emergency,
        .frames_per_packet = side == SIDE_LMR ? group->call.lmr.frames_per_packet : 1,
        .index = sequence / 2,
        .impatient = true,
    };
    struct party *party = &call->parties[side];
    const struct station_host host = {transmit, hear, party};
    *party = (struct party){station_create(side, group, &config, &host, error), call, .due = NEVER};
    if (!party->station)
        return false;
    const struct frame_path path = {.destination_mac = crowd->host.gateway_mac,
                                    .source_mac = crowd->host.mac,
                                    .source = party->station->local,
                                    .destination = party->station->gateway};
    udp_headers_prepare(&party->headers, &path);
    return true;
}

struct crowd *crowd_create(const struct crowd_config *config, const struct crowd_host *host,
                           struct error *error)
{
    struct crowd *crowd = memory_zeroed(sizeof(*crowd) + config->calls * sizeof(void *));
    crowd->config = *config;
    crowd->host = *host;
    crowd->chance = chance_from(config->calls);
    for (unsigned i = 0; i < config->calls; i++) {
        struct crowd_call *call = crowd->calls[i] = memory_checked(pool_take(sizeof(*call)));
        /* So that every kind of radio has both. */
        const bool up = config->direction == DIRECTION_BOTH ? (i + i / LMR_KIND_COUNT) % 2
                                                            : config->direction == DIRECTION_UP;
        *call = (struct crowd_call){.timer.due = NEVER,
                                    .crowd = crowd,
                                    .talker = &call->parties[up ? SIDE_LMR : SIDE_MCPTT],
                                    .listener = &call->parties[up ? SIDE_MCPTT : SIDE_LMR]};
        if (!open_party(call, i, SIDE_MCPTT, error) || !open_party(call, i, SIDE_LMR, error)) {
            crowd_destroy(crowd);
            return NULL;
        }
    }
    return crowd;
}

void crowd_destroy(struct crowd *crowd)
{
    if (!crowd)
        return;
    for (struct wheel_timer *timer; (timer = wheel_take(&crowd->delayed, NEVER - 1));)
        free(CONTAINER_OF(timer, struct delayed_frame, timer));
    for (unsigned i = 0; i < crowd->config.calls && crowd->calls[i]; i++) {
        for (enum side side = 0; side < SIDE_COUNT; side++)
            station_destroy(crowd->calls[i]->parties[side].station);
        pool_give_back(crowd->calls[i]);
    }
    for (unsigned i = 0; i < SAMPLED_CALLS; i++)
        recording_free(&crowd->samples[i].heard);
    free(crowd);
}

static void schedule(struct crowd_call *call)
{
    const nanos due = MIN(MIN(call->talker->due, call->listener->due), call->turn);
    call->due = due;
    if (due != call->timer.due)
        wheel_set(&call->crowd->wheel, &call->timer, due, call->crowd->now);
}

static void cue(struct crowd_call *call, nanos when)
{
    struct crowd *crowd = call->crowd;
    nanos length = call->end - when;
    if (!crowd->config.continuous) {
        const nanos extra = chance_around(&crowd->chance, MEAN_SPURT - SHORTEST_SPURT);
        length = MIN(length, SHORTEST_SPURT + extra);
    }
    const struct station_type *type = call->talker->station->type;
    const size_t count = (size_t)(length / SPURT_STEP * SPURT_STEP / type->frame_time);
    call->tally = (struct tally){
        corpus_excerpt(crowd->config.corpus, type->format, chance_fraction(&crowd->chance), count),
        .said_frame_time = type->frame_time,
        .heard_frame_time = call->listener->station->type->frame_time,
    };
    station_talk(call->talker->station, &call->tally.speech, when);
    call->talker->due = when;
    call->turn = NEVER;
}

void crowd_start(struct crowd *crowd, nanos now)
{
    crowd->now = now;
    crowd->calls_left = crowd->config.calls;
    wheel_take(&crowd->wheel, now); /* which sets their clocks */
    wheel_take(&crowd->delayed, now);
    for (unsigned i = 0; i < crowd->config.calls; i++) {
        struct crowd_call *call = crowd->calls[i];
        const nanos start = now + chance_within(&crowd->chance, crowd->config.ramp);
        call->end = start + crowd->config.duration;
        call->sample = i < SAMPLED_CALLS ? &crowd->samples[i] : NULL;
        cue(call, start);
        schedule(call);
    }
}

static void take_turn(struct crowd_call *call, nanos now)
{
    const bool whole =
        tally_settle(&call->tally, call->talker->station->config.emergency, &call->crowd->figures);
    if (call->sample) {
        call->sample->said = call->tally.speech;
        call->sample->taken = whole;
        call->sample = NULL;
    }
    call->turn = NEVER;
    if (call->end - now >= SHORTEST_SPURT)
        cue(call, now);
    else
        call->crowd->calls_left--;
}

static void run_talker(struct crowd_call *call, nanos now)
{
    struct crowd *crowd = call->crowd;
    struct station *station = call->talker->station;
    const bool was_busy = station->state != STATION_IDLE;
    const size_t sent = station->next_frame;
    call->talker->due = station_run(station, now);
    crowd->figures.frames_sent += station->next_frame - sent;
    if (!was_busy || station->state != STATION_IDLE)
        return;
    call->turn = now + SHORTEST_PAUSE + crowd->config.impairment.jitter;
    if (call->end - call->turn > SHORTEST_SPURT) {
        const nanos extra = chance_around(&crowd->chance, MEAN_PAUSE - SHORTEST_PAUSE);
        call->turn = MIN(call->turn + extra, call->end - SHORTEST_SPURT / 2);
    }
}

/* All at once, so that the misses overlap. */
static void prefetch_call(const struct crowd_call *call, const struct party *party)
{
    const struct station *station = party->station;
    prefetch_between(call, call->tally.said_at);
    prefetch_between(station, &station->group);
    prefetch_between(&station->local, (const uint8_t *)&station->local + HOT_STATION_SIZE);
}

static void run_call(struct crowd_call *call, nanos now)
{
    prefetch_call(call, call->talker);
    struct load_figures *figures = &call->crowd->figures;
    figures->lag = MAX(figures->lag, now - call->due);
    if (call->turn <= now)
        take_turn(call, now);
    if (call->talker->due <= now)
        run_talker(call, now);
    if (call->listener->due <= now)
        call->listener->due = station_run(call->listener->station, now);
    schedule(call);
}

static nanos run_timers(struct crowd *crowd, nanos now, bool punctual)
{
    crowd->now = now;
    for (struct wheel_timer *timer; (timer = wheel_take(&crowd->wheel, now));) {
        struct crowd_call *call = CONTAINER_OF(timer, struct crowd_call, timer);
        run_call(call, punctual ? call->due : now);
    }
    for (struct wheel_timer *timer; (timer = wheel_take(&crowd->delayed, now));) {
        struct delayed_frame *frame = CONTAINER_OF(timer, struct delayed_frame, timer);
        crowd->host.send(crowd->host.context, frame->octets, frame->size,
                         punctual ? frame->due : now);
        free(frame);
    }
    const nanos calls = wheel_next(&crowd->wheel, now), frames = wheel_next(&crowd->delayed, now);
    return crowd->calls_left ? MIN(calls, frames) : NEVER;
}

nanos crowd_run(struct crowd *crowd, nanos now)
{
    return run_timers(crowd, now, false);
}

nanos crowd_advance(struct crowd *crowd, nanos until)
{
    nanos next = crowd->now;
    while (next <= until && next != NEVER)
        next = run_timers(crowd, next, true);
    return next;
}

static struct party *party_at(struct crowd *crowd, const struct frame_path *path)
{
    const struct call_config *first = &crowd->config.groups[0].call;
    const bool phone = ip_equal(&path->destination.ip, &first->mcptt.remote.ip);
    const unsigned number =
        path->destination.port - (phone ? first->mcptt.remote.port : first->lmr.remote.port);
    if (number >= crowd->config.calls)
        return NULL;
    return &crowd->calls[number]->parties[phone ? SIDE_MCPTT : SIDE_LMR];
}

void crowd_receive(struct crowd *crowd, const struct frame *frame, nanos now)
{
    struct party *party = party_at(crowd, &frame->path);
    if (!party)
        return;
    struct crowd_call *call = party->call;
    prefetch_call(call, party);
    if (!party->station->type->receive(party->station, frame->payload, frame->size, now))
        crowd->figures.packets_rejected++;
    if (party != call->listener)
        return;
    tally_time(&call->tally, now);
    party->due = station_run(party->station, now);
    schedule(call);
}

void crowd_offer_gmk(struct crowd *crowd, unsigned call, const struct mc_key *gmk)
{
    load_phone_offer_gmk(crowd->calls[call]->parties[SIDE_MCPTT].station, gmk);
}

void crowd_change_gmk(struct crowd *crowd, unsigned call)
{
    load_phone_change_gmk(crowd->calls[call]->parties[SIDE_MCPTT].station);
}

const struct load_figures *crowd_figures(const struct crowd *crowd)
{
    return &crowd->figures;
}

const struct load_figures *crowd_conclude(struct crowd *crowd)
{
    for (unsigned i = 0; i < crowd->config.calls; i++) {
        const uint32_t last = load_phone_last_gmk(crowd->calls[i]->parties[SIDE_MCPTT].station);
        crowd->figures.calls_rekeyed += last && last != crowd->config.groups[i].gmk.id;
    }
    for (const struct sample *sample = crowd->samples; sample < crowd->samples + SAMPLED_CALLS;
         sample++)
        if (sample->taken && sample->heard.count)
            tally_sample(&sample->said, &sample->heard, &crowd->figures);
    return &crowd->figures;
}
