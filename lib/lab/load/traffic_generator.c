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

struct far_end {
    struct station *station;
    struct traffic_generator_call *call;
    nanos due;
    struct udp_headers headers;
};

struct sample {
    struct frame_list said;
    struct recording heard;
    bool taken;
};

struct traffic_generator_call {
    struct wheel_timer timer;
    struct traffic_generator *generator;
    struct far_end *talker, *listener;
    struct sample *sample; /* NULL unless this spurt is being recorded */
    nanos due, end;
    nanos turn; /* when the spurt is settled and the next begins; NEVER while it is said */
    struct far_end far_ends[SIDE_COUNT];
    struct tally tally;
};

struct delayed_frame {
    struct wheel_timer timer;
    nanos due;
    size_t size;
    uint8_t octets[];
};

struct traffic_generator {
    struct traffic_generator_config config;
    struct traffic_generator_ops ops;
    struct chance chance;
    nanos now;
    unsigned calls_left;
    struct load_figures figures;
    struct sample samples[SAMPLED_CALLS];
    struct wheel wheel, delayed;
    struct traffic_generator_call *calls[];
};

struct lab_group *traffic_generator_groups(unsigned count, enum lmr_kind kind, uint32_t seed)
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
static nanos impair(struct traffic_generator *generator, nanos packet_time)
{
    const struct impairment *impairment = &generator->config.impairment;
    if (!impairment->jitter && impairment->loss + impairment->reordering == 0)
        return 0;
    const nanos jitter = chance_within(&generator->chance, impairment->jitter);
    const double draw = chance_fraction(&generator->chance);
    if (draw >= impairment->loss + impairment->reordering)
        return jitter;
    generator->figures.packets_spoilt++;
    return draw < impairment->loss ? NEVER : jitter + packet_time * 5 / 4;
}

static void send_later(struct traffic_generator *generator, const uint8_t *frame, size_t size,
                       nanos due)
{
    struct delayed_frame *delayed = memory_zeroed(sizeof(*delayed) + size);
    *delayed = (struct delayed_frame){.timer.due = NEVER, .due = due, .size = size};
    memcpy(delayed->octets, frame, size);
    wheel_set(&generator->delayed, &delayed->timer, due, generator->now);
}

/* Notes the frames of a voice packet, and returns its delay. A station's other packets come at
 * other times than its frames are due, or just ahead of the first. */
static nanos note_voice(struct traffic_generator_call *call, const struct station *station,
                        nanos now)
{
    const unsigned count = station->config.frames_per_packet;
    const nanos frame_time = call->tally.said_frame_time;
    if (station->state != STATION_TALKING ||
        now < station->start + (nanos)(station->next_frame + count) * frame_time)
        return 0;
    const nanos delay =
        station->next_frame < SPARED_FRAMES ? 0 : impair(call->generator, count * frame_time);
    tally_say(&call->tally, station->next_frame, count, delay == NEVER ? now : now + delay);
    return delay;
}

static void transmit(void *context, const struct endpoint *source,
                     const struct endpoint *destination, const uint8_t *payload, size_t size,
                     nanos now)
{
    const struct far_end *far_end = context;
    struct traffic_generator *generator = far_end->call->generator;
    const nanos delay = note_voice(far_end->call, far_end->station, now);
    uint8_t room[FRAME_MAX];
    const uint8_t *frame = frame_prepend_udp_headers(
        &far_end->headers, memcpy(room + FRAME_MAX_HEADERS, payload, size), size);
    if (!delay)
        generator->ops.send(generator->ops.context, frame, far_end->headers.size + size, now);
    else if (delay != NEVER)
        send_later(generator, frame, far_end->headers.size + size, now + delay);
}

static void hear(void *context, const struct heard_frame *heard, nanos now)
{
    const struct far_end *far_end = context;
    struct traffic_generator_call *call = far_end->call;
    if (far_end != call->listener) {
        call->generator->figures.packets_rejected++; /* its own voice has come back */
        return;
    }
    if (!tally_hear(&call->tally, heard))
        return;
    call->generator->figures.frames_heard++;
    call->generator->figures.speech_heard += call->tally.heard_frame_time;
    if (call->sample && heard->index * call->tally.heard_frame_time < SAMPLE_LENGTH)
        recording_add(&call->sample->heard, far_end->station->type->format, heard, now);
}

static bool open_far_end(struct traffic_generator_call *call, unsigned number, enum side side,
                         struct error *error)
{
    struct traffic_generator *generator = call->generator;
    const struct lab_group *group = &generator->config.groups[number];
    uint16_t sequence;
    secret_random(&sequence, sizeof(sequence));
    const struct station_config config = {
        .type = side == SIDE_MCPTT ? &load_phone_type : NULL,
        .unit = FIRST_UNIT + number,
        .emergency =
            side == SIDE_LMR && chance_fraction(&generator->chance) < generator->config.emergency,
        .frames_per_packet = side == SIDE_LMR ? group->call.lmr.frames_per_packet : 1,
        .index = sequence / 2,
        .impatient = true,
    };
    struct far_end *far_end = &call->far_ends[side];
    const struct station_ops ops = {transmit, hear, far_end};
    *far_end =
        (struct far_end){station_create(side, group, &config, &ops, error), call, .due = NEVER};
    if (!far_end->station)
        return false;
    const struct frame_path path = {.destination_mac = generator->ops.gateway_mac,
                                    .source_mac = generator->ops.mac,
                                    .source = far_end->station->local,
                                    .destination = far_end->station->gateway};
    frame_prepare_udp_headers(&far_end->headers, &path);
    return true;
}

struct traffic_generator *traffic_generator_create(const struct traffic_generator_config *config,
                                                   const struct traffic_generator_ops *ops,
                                                   struct error *error)
{
    struct traffic_generator *generator =
        memory_zeroed(sizeof(*generator) + config->calls * sizeof(void *));
    generator->config = *config;
    generator->ops = *ops;
    generator->chance = chance_from(config->calls);
    for (unsigned i = 0; i < config->calls; i++) {
        struct traffic_generator_call *call = generator->calls[i] =
            memory_checked(pool_take(sizeof(*call)));
        /* So that every kind of radio has both. */
        const bool up = config->direction == DIRECTION_BOTH ? (i + i / LMR_KIND_COUNT) % 2
                                                            : config->direction == DIRECTION_UP;
        *call = (struct traffic_generator_call){
            .timer.due = NEVER,
            .generator = generator,
            .talker = &call->far_ends[up ? SIDE_LMR : SIDE_MCPTT],
            .listener = &call->far_ends[up ? SIDE_MCPTT : SIDE_LMR]};
        if (!open_far_end(call, i, SIDE_MCPTT, error) || !open_far_end(call, i, SIDE_LMR, error)) {
            traffic_generator_destroy(generator);
            return NULL;
        }
    }
    return generator;
}

void traffic_generator_destroy(struct traffic_generator *generator)
{
    if (!generator)
        return;
    for (struct wheel_timer *timer; (timer = wheel_take(&generator->delayed, NEVER - 1));)
        free(CONTAINER_OF(timer, struct delayed_frame, timer));
    for (unsigned i = 0; i < generator->config.calls && generator->calls[i]; i++) {
        for (enum side side = 0; side < SIDE_COUNT; side++)
            station_destroy(generator->calls[i]->far_ends[side].station);
        pool_give_back(generator->calls[i]);
    }
    for (unsigned i = 0; i < SAMPLED_CALLS; i++)
        recording_free(&generator->samples[i].heard);
    free(generator);
}

static void schedule(struct traffic_generator_call *call)
{
    const nanos due = MIN(MIN(call->talker->due, call->listener->due), call->turn);
    call->due = due;
    if (due != call->timer.due)
        wheel_set(&call->generator->wheel, &call->timer, due, call->generator->now);
}

static void cue(struct traffic_generator_call *call, nanos when)
{
    struct traffic_generator *generator = call->generator;
    nanos length = call->end - when;
    if (!generator->config.continuous) {
        const nanos extra = chance_around(&generator->chance, MEAN_SPURT - SHORTEST_SPURT);
        length = MIN(length, SHORTEST_SPURT + extra);
    }
    const struct station_type *type = call->talker->station->type;
    const size_t count = (size_t)(length / SPURT_STEP * SPURT_STEP / type->frame_time);
    call->tally = (struct tally){
        corpus_excerpt(generator->config.corpus, type->format, chance_fraction(&generator->chance),
                       count),
        .said_frame_time = type->frame_time,
        .heard_frame_time = call->listener->station->type->frame_time,
    };
    station_talk(call->talker->station, &call->tally.speech, when);
    call->talker->due = when;
    call->turn = NEVER;
}

void traffic_generator_start(struct traffic_generator *generator, nanos now)
{
    generator->now = now;
    generator->calls_left = generator->config.calls;
    wheel_take(&generator->wheel, now); /* which sets their clocks */
    wheel_take(&generator->delayed, now);
    for (unsigned i = 0; i < generator->config.calls; i++) {
        struct traffic_generator_call *call = generator->calls[i];
        const nanos start = now + chance_within(&generator->chance, generator->config.ramp);
        call->end = start + generator->config.duration;
        call->sample = i < SAMPLED_CALLS ? &generator->samples[i] : NULL;
        cue(call, start);
        schedule(call);
    }
}

static void take_turn(struct traffic_generator_call *call, nanos now)
{
    const bool whole = tally_settle(&call->tally, call->talker->station->config.emergency,
                                    &call->generator->figures);
    if (call->sample) {
        call->sample->said = call->tally.speech;
        call->sample->taken = whole;
        call->sample = NULL;
    }
    call->turn = NEVER;
    if (call->end - now >= SHORTEST_SPURT)
        cue(call, now);
    else
        call->generator->calls_left--;
}

static void run_talker(struct traffic_generator_call *call, nanos now)
{
    struct traffic_generator *generator = call->generator;
    struct station *station = call->talker->station;
    const bool was_busy = station->state != STATION_IDLE;
    const size_t sent = station->next_frame;
    call->talker->due = station_run(station, now);
    generator->figures.frames_sent += station->next_frame - sent;
    if (!was_busy || station->state != STATION_IDLE)
        return;
    call->turn = now + SHORTEST_PAUSE + generator->config.impairment.jitter;
    if (call->end - call->turn > SHORTEST_SPURT) {
        const nanos extra = chance_around(&generator->chance, MEAN_PAUSE - SHORTEST_PAUSE);
        call->turn = MIN(call->turn + extra, call->end - SHORTEST_SPURT / 2);
    }
}

/* All at once, so that the misses overlap. */
static void prefetch_call(const struct traffic_generator_call *call, const struct far_end *far_end)
{
    const struct station *station = far_end->station;
    prefetch_between(call, call->tally.said_at);
    prefetch_between(station, &station->group);
    prefetch_between(&station->local, (const uint8_t *)&station->local + HOT_STATION_SIZE);
}

static void run_call(struct traffic_generator_call *call, nanos now)
{
    prefetch_call(call, call->talker);
    struct load_figures *figures = &call->generator->figures;
    figures->lag = MAX(figures->lag, now - call->due);
    if (call->turn <= now)
        take_turn(call, now);
    if (call->talker->due <= now)
        run_talker(call, now);
    if (call->listener->due <= now)
        call->listener->due = station_run(call->listener->station, now);
    schedule(call);
}

static nanos run_timers(struct traffic_generator *generator, nanos now, bool punctual)
{
    generator->now = now;
    for (struct wheel_timer *timer; (timer = wheel_take(&generator->wheel, now));) {
        struct traffic_generator_call *call =
            CONTAINER_OF(timer, struct traffic_generator_call, timer);
        run_call(call, punctual ? call->due : now);
    }
    for (struct wheel_timer *timer; (timer = wheel_take(&generator->delayed, now));) {
        struct delayed_frame *frame = CONTAINER_OF(timer, struct delayed_frame, timer);
        generator->ops.send(generator->ops.context, frame->octets, frame->size,
                            punctual ? frame->due : now);
        free(frame);
    }
    const nanos calls = wheel_next(&generator->wheel, now),
                frames = wheel_next(&generator->delayed, now);
    return generator->calls_left ? MIN(calls, frames) : NEVER;
}

nanos traffic_generator_run(struct traffic_generator *generator, nanos now)
{
    return run_timers(generator, now, false);
}

nanos traffic_generator_advance(struct traffic_generator *generator, nanos until)
{
    nanos next = generator->now;
    while (next <= until && next != NEVER)
        next = run_timers(generator, next, true);
    return next;
}

static struct far_end *party_at(struct traffic_generator *generator, const struct frame_path *path)
{
    const struct call_config *first = &generator->config.groups[0].call;
    const bool phone = ip_equal(&path->destination.ip, &first->mcptt.remote.ip);
    const unsigned number =
        path->destination.port - (phone ? first->mcptt.remote.port : first->lmr.remote.port);
    if (number >= generator->config.calls)
        return NULL;
    return &generator->calls[number]->far_ends[phone ? SIDE_MCPTT : SIDE_LMR];
}

void traffic_generator_receive(struct traffic_generator *generator, const struct frame *frame,
                               nanos now)
{
    struct far_end *far_end = party_at(generator, &frame->path);
    if (!far_end)
        return;
    struct traffic_generator_call *call = far_end->call;
    prefetch_call(call, far_end);
    if (!far_end->station->type->receive(far_end->station, frame->payload, frame->size, now))
        generator->figures.packets_rejected++;
    if (far_end != call->listener)
        return;
    tally_time(&call->tally, now);
    far_end->due = station_run(far_end->station, now);
    schedule(call);
}

void traffic_generator_offer_gmk(struct traffic_generator *generator, unsigned call,
                                 const struct mc_key *gmk)
{
    load_phone_offer_gmk(generator->calls[call]->far_ends[SIDE_MCPTT].station, gmk);
}

void traffic_generator_change_gmk(struct traffic_generator *generator, unsigned call)
{
    load_phone_change_gmk(generator->calls[call]->far_ends[SIDE_MCPTT].station);
}

const struct load_figures *traffic_generator_figures(const struct traffic_generator *generator)
{
    return &generator->figures;
}

const struct load_figures *traffic_generator_conclude(struct traffic_generator *generator)
{
    for (unsigned i = 0; i < generator->config.calls; i++) {
        const uint32_t last =
            load_phone_last_gmk(generator->calls[i]->far_ends[SIDE_MCPTT].station);
        generator->figures.calls_rekeyed += last && last != generator->config.groups[i].gmk.id;
    }
    for (const struct sample *sample = generator->samples;
         sample < generator->samples + SAMPLED_CALLS; sample++)
        if (sample->taken && sample->heard.count)
            tally_sample(&sample->said, &sample->heard, &generator->figures);
    return &generator->figures;
}
