#include "tests/unit/datapath/mcptt/floor/stage.h"

#include "lib/datapath/identity/directory.h"
#include "lib/datapath/mcptt/state.h"
#include "lib/lab/scenario.h"
#include "tests/support/link_key.h"

#define LATENCY MILLISECOND

enum { LONGEST_SPEECH = 2000 };

struct stage stage;

static bool is_floor(const struct flight *flight)
{
    return flight->side == SIDE_MCPTT && flight->octets[1] == 204;
}

static void launch(struct flight flight)
{
    struct weather *weather = &stage.weather;
    unsigned copies = 1;
    if (is_floor(&flight) && seeded_random(&weather->seed) % 100 < weather->loss_percent)
        copies = 0;
    else if (is_floor(&flight) && seeded_random(&weather->seed) % 100 < weather->repeat_percent)
        copies = 2;
    while (copies--) {
        flight.time = stage.now + LATENCY;
        if (is_floor(&flight))
            flight.time += seeded_random(&weather->seed) % (weather->jitter + 1);
        assert_true(stage.flight_count < STAGE_FLIGHTS);
        unsigned place = stage.flight_count++;
        for (; place && stage.flights[place - 1].time > flight.time; place--)
            stage.flights[place] = stage.flights[place - 1];
        stage.flights[place] = flight;
    }
}

static struct flight flight_of(const struct endpoint *port, const uint8_t *octets, size_t size)
{
    struct flight flight = {.time = stage.now, .port = *port, .size = size};
    flight.side = endpoint_equal(port, &stage.group.call.lmr.local) ? SIDE_LMR : SIDE_MCPTT;
    assert_true(size <= sizeof(flight.octets));
    memcpy(flight.octets, octets, size);
    return flight;
}

static uint8_t *gateway_packet(void *context, struct flow *flow)
{
    static uint8_t room[FLOW_MAX_PAYLOAD];
    return room;
}

static void gateway_transmit(void *context, struct flow *flow, size_t size)
{
    const struct flight flight = flight_of(&flow->local, gateway_packet(context, flow), size);
    if (is_floor(&flight))
        stage.log[stage.logged++ % STAGE_LOG] = flight;
    else if (flight.side == SIDE_MCPTT)
        stage.last_voice = flight;
    if (stage.watch)
        stage.watch(flight.side, &flight);
    if (!stage.scripted || !is_floor(&flight))
        launch(flight);
}

static void station_sends(void *context, const struct endpoint *source,
                          const struct endpoint *destination, const uint8_t *payload, size_t size,
                          nanos now)
{
    struct flight flight = flight_of(destination, payload, size);
    flight.to_gateway = true;
    launch(flight);
}

static void station_hears(void *context, const struct heard_frame *heard, nanos now)
{
    const bool at_phone = context == &stage.heard[SIDE_MCPTT];
    recording_add(context, at_phone ? FORMAT_AMRWB : FORMAT_IMBE, heard, now);
}

void stage_plan(enum floor_role role, bool scripted)
{
    static nanos epoch = SCENARIO_EPOCH; /* no stage's clock is behind an earlier one's */
    epoch = MAX(epoch, stage.now) + 60 * SECOND;
    stage_close(NULL);
    const struct lab_addresses addresses = lab_default_addresses();
    stage = (struct stage){.group = lab_group_make(0, LMR_P25_ISSI, &addresses),
                           .scripted = scripted,
                           .now = epoch,
                           .context = {.identity = "sip:gateway@" LAB_DOMAIN}};
    lab_group_add_floor(&stage.group, role);
    *stage.group.call.lmr.key = '\0';
    if (scripted)
        *stage.group.call.floor.key = '\0';
}

void stage_add_spk(const struct mc_key *spk)
{
    struct link_key key = {.kind = KEY_SPK, .spk = *spk};
    memcpy(key.name, stage.group.call.floor.key, sizeof(key.name));
    MUST(publish_link_key(stage.context.keys, &key, &error));
}

void stage_open(void)
{
    const struct call_config *config = &stage.group.call;
    codec_prepare_thread();
    stage.context.isa = codec_best_isa();
    MUST(stage.context.keys = key_table_create(&error));
    stage.context.directory = directory_create(stage.context.keys);
    directory_set_templates(stage.context.directory, SYSTEM_P25,
                            &(struct uri_templates){.radio = "sip:{unit}@" LAB_DOMAIN});
    MUST(key_table_add_gmk(stage.context.keys, &(struct gmk){.material = stage.group.gmk},
                           (const char *[]){config->mcptt.group_id}, 1, &error));
    if (*config->floor.key)
        stage_add_spk(&stage.group.spk);
    const struct scheduler_config scheduler = {
        .ops = {.packet = gateway_packet, .transmit = gateway_transmit},
        .counters = &stage.counters,
        .calls = &stage.context};
    MUST(stage.scheduler = scheduler_create(&scheduler, &error));
    MUST(stage.call = call_create(config, &stage.context, &error));

    struct lab_group far = stage.group;
    if (stage.scripted)
        far.call.floor.role = FLOOR_NONE;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        MUST(stage.at[side] = station_create(
                 side, &far, &(struct station_config){.uri = PHONE, .unit = RADIO_UNIT},
                 &(struct station_ops){station_sends, station_hears, &stage.heard[side]}, &error));
    scheduler_attach(stage.scheduler, stage.call, stage.now);
}

int stage_close(void **state)
{
    if (!stage.call)
        return 0;
    stage.watch = NULL;
    scheduler_detach(stage.scheduler, stage.call, stage.now);
    call_destroy(stage.call);
    stage.call = NULL;
    scheduler_destroy(stage.scheduler);
    directory_destroy(stage.context.directory);
    key_table_destroy(stage.context.keys);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        station_destroy(stage.at[side]);
        recording_free(&stage.heard[side]);
    }
    return 0;
}

static struct flow *flow_at(const struct endpoint *port)
{
    struct flow *flows[CALL_MAX_FLOWS];
    const unsigned count = call_flows(stage.call, flows);
    unsigned place = 0;
    while (place < count - 1 && !endpoint_equal(&flows[place]->local, port))
        place++;
    return flows[place];
}

enum counter stage_deliver(const struct endpoint *port, const struct ip_address *source,
                           const uint8_t *octets, size_t size)
{
    struct flow *flow = flow_at(port);
    uint8_t *copy = memcpy(malloc(size + !size), octets, size); /* exact, for the sanitizer */
    const struct datagram datagram = {.flow = flow,
                                      .source = source ? *source : flow->remote.ip,
                                      .size = (uint16_t)size,
                                      .payload = copy};
    const uint64_t used = stage_count(PACKETS_USED);
    scheduler_receive(stage.scheduler, &datagram, 1, stage.now);
    free(copy);
    return stage_count(PACKETS_USED) > used ? PACKETS_USED : stage_status().last_drop;
}

static void land_first(void)
{
    const struct flight flight = stage.flights[0];
    memmove(stage.flights, stage.flights + 1, --stage.flight_count * sizeof(flight));
    if (flight.to_gateway)
        stage_deliver(&flight.port, NULL, flight.octets, flight.size);
    else
        station_receive(stage.at[flight.side], flight.octets, flight.size, stage.now);
}

void stage_pass(nanos duration)
{
    const nanos end = stage.now + duration;
    for (;;) {
        nanos next = scheduler_run(stage.scheduler, stage.now);
        for (enum side side = 0; side < SIDE_COUNT; side++) {
            const nanos due = station_run(stage.at[side], stage.now);
            next = MIN(next, due);
        }
        if (stage.flight_count)
            next = MIN(next, stage.flights[0].time);
        if (next > end)
            break;
        stage.now = MAX(stage.now, next);
        if (stage.flight_count && stage.flights[0].time <= stage.now)
            land_first();
    }
    stage.now = end;
}

void stage_talk(enum side side, size_t frames)
{
    static struct coded_frame looped[SIDE_COUNT][LONGEST_SPEECH];
    static struct frame_list speech[SIDE_COUNT];
    const struct frame_list *part = utterance(side, 0);
    assert_true(frames <= LONGEST_SPEECH);
    for (size_t n = 0; n < frames; n++)
        looped[side][n] = part->frames[n % part->count];
    speech[side] = (struct frame_list){looped[side], frames, part->format};
    station_talk(stage.at[side], &speech[side], stage.now);
}

uint64_t stage_count(enum counter counter)
{
    return counters_read(&stage.counters, counter);
}

struct call_status stage_status(void)
{
    struct call_status status;
    call_read_status(stage.call, stage.now, &status);
    return status;
}

const struct floor *stage_floor(void)
{
    return &mcptt_of(flow_at(&stage.group.call.mcptt.local)->leg)->floor;
}

uint64_t frames_heard_at(enum side side)
{
    return stage.at[side]->figures.frames_heard;
}
