#include "lib/lab/scenario.h"

#include "base/util.h"
#include "lib/datapath/net/discovery.h"

const struct mac scenario_mac = {{0x02, 0x00, 0x00, 0x1a, 0xb0, 0x01}};

static void put_on_link(struct scenario *scenario, const struct captured *packet)
{
    if (scenario->link)
        scenario->link->send(scenario->link, packet->octets, packet->size);
}

static void transmit(void *context, const struct endpoint *source,
                     const struct endpoint *destination, const uint8_t *payload, size_t size,
                     nanos now)
{
    struct scenario *scenario = ((struct actor *)context)->scenario;
    if (scenario->meeting)
        return; /* an answer to a heartbeat that came before the gateway's ARP reply */
    const struct frame_path path = {.destination_mac = scenario->gateway_mac,
                                    .source_mac = scenario_mac,
                                    .vlan = scenario->vlan,
                                    .source = *source,
                                    .destination = *destination};
    put_on_link(scenario, capture_add_udp(&scenario->sent, now, &path, payload, size));
}

static void hear(void *context, const struct heard_frame *heard, nanos now)
{
    struct actor *actor = context;
    recording_add(&actor->heard, actor->station->type->format, heard, now);
}

struct actor *scenario_add(struct scenario *scenario, enum side side, const struct lab_group *group,
                           const struct station_config *config, struct error *error)
{
    if (scenario->actor_count == SCENARIO_MAX_ACTORS) {
        error_set(error, "a scenario has room for %d stations", SCENARIO_MAX_ACTORS);
        return NULL;
    }
    struct actor *actor = &scenario->actors[scenario->actor_count];
    const struct station_ops ops = {transmit, hear, actor};
    *actor = (struct actor){scenario, .station = station_create(side, group, config, &ops, error)};
    if (!actor->station)
        return NULL;
    scenario->actor_count++;
    return actor;
}

void scenario_free(struct scenario *scenario)
{
    for (unsigned i = 0; i < scenario->actor_count; i++) {
        station_destroy(scenario->actors[i].station);
        recording_free(&scenario->actors[i].heard);
    }
    capture_free(&scenario->sent);
    capture_free(&scenario->received);
    scenario_detach(scenario);
    *scenario = SCENARIO_EMPTY;
}

bool scenario_is_idle(const struct scenario *scenario)
{
    for (unsigned i = 0; i < scenario->actor_count; i++)
        if (scenario->actors[i].station->state != STATION_IDLE)
            return false;
    return true;
}

/* What the gateway sees on its link for this station: the station itself, or the router. */
static struct port_config host_of(const struct scenario *scenario, const struct station *station)
{
    const bool routed = !ip_equal(&scenario->router, &(struct ip_address){0});
    return (struct port_config){
        .addresses = {{.ip = routed ? scenario->router : station->local.ip}},
        .address_count = 1,
        .vlan = scenario->vlan,
        .mac = scenario_mac,
    };
}

static void take_discovery(struct scenario *scenario, const struct frame *frame)
{
    for (unsigned i = 0; i < scenario->actor_count; i++) {
        const struct station *station = scenario->actors[i].station;
        const struct port_config host = host_of(scenario, station);
        uint8_t reply[FRAME_MAX];
        struct discovery found = {0};
        if (discovery_receive(&host, frame, reply, &found) != PACKETS_USED)
            continue;
        if (found.reply_size)
            put_on_link(scenario,
                        capture_add(&scenario->sent, scenario->now, reply, found.reply_size));
        else if (ip_equal(&found.ip, &station->gateway.ip) &&
                 mac_equal(&frame->path.destination_mac, &scenario_mac))
            scenario->gateway_mac = found.mac;
        return;
    }
}

bool scenario_meet_gateway(struct scenario *scenario)
{
    scenario->meeting = !mac_is_set(&scenario->gateway_mac);
    if (!scenario->meeting)
        return true;
    for (unsigned i = 0; i < scenario->actor_count; i++) {
        const struct station *station = scenario->actors[i].station;
        const struct port_config host = host_of(scenario, station);
        uint8_t request[FRAME_MAX];
        const size_t size = discovery_solicit(request, &host, &station->gateway.ip);
        put_on_link(scenario, capture_add(&scenario->sent, scenario->now, request, size));
    }
    return false;
}

static void deliver(struct scenario *scenario, const uint8_t *octets, size_t size)
{
    const struct captured *packet = capture_add(&scenario->received, scenario->now, octets, size);
    struct frame frame;
    if (frame_parse(packet->octets, size, CHECKSUMS_VERIFY, &frame) != PACKETS_USED ||
        frame.path.vlan != scenario->vlan)
        return;
    if (frame.kind != FRAME_UDP) {
        take_discovery(scenario, &frame);
        return;
    }
    for (unsigned i = 0; i < scenario->actor_count; i++) {
        struct station *station = scenario->actors[i].station;
        if (station_is_at(station, &frame.path.source, &frame.path.destination))
            station_receive(station, frame.payload, frame.size, scenario->now);
    }
}

static nanos run_stations(struct scenario *scenario)
{
    nanos next = NEVER;
    for (unsigned i = 0; i < scenario->actor_count; i++) {
        const nanos due = station_run(scenario->actors[i].station, scenario->now);
        next = MIN(next, due);
    }
    return next;
}

void scenario_rehearse(struct scenario *scenario, const struct capture *from_gateway)
{
    const size_t count = from_gateway ? from_gateway->count : 0;
    for (size_t delivered = 0;;) {
        const nanos due = run_stations(scenario);
        const struct captured *packet =
            delivered < count ? &from_gateway->packets[delivered] : NULL;
        if (packet && packet->time < due) {
            scenario->now = MAX(scenario->now, packet->time);
            deliver(scenario, packet->octets, packet->size);
            delivered++;
        } else if (due != NEVER) {
            scenario->now = MAX(scenario->now, due);
        } else {
            return;
        }
    }
}

void scenario_attach(struct scenario *scenario, struct ethernet_link *link)
{
    scenario_detach(scenario);
    scenario->link = link;
    scenario->gateway_mac = (struct mac){0};
    scenario->meeting = false;
    scenario->now = clock_read(CLOCK_REALTIME);
    scenario->clock_offset = scenario->now - clock_read(CLOCK_MONOTONIC);
}

void scenario_detach(struct scenario *scenario)
{
    if (scenario->link)
        scenario->link->close(scenario->link);
    scenario->link = NULL;
}

static void read_clock(struct scenario *scenario)
{
    scenario->now = clock_read(CLOCK_MONOTONIC) + scenario->clock_offset;
}

void scenario_play(struct scenario *scenario, nanos duration)
{
    read_clock(scenario);
    const nanos end = scenario->now + duration;
    do {
        const nanos due = run_stations(scenario);
        uint8_t frame[FRAME_MAX];
        const size_t size =
            scenario->link->receive(scenario->link, frame, MAX(MIN(due, end) - scenario->now, 0));
        read_clock(scenario);
        if (size)
            deliver(scenario, frame, size);
    } while (scenario->now < end);
}
