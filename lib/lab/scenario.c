#include "lib/lab/scenario.h"

#include "base/util.h"
#include "lib/datapath/net/discovery.h"

const struct mac scene_mac = {{0x02, 0x00, 0x00, 0x1a, 0xb0, 0x01}};

static void put_on_link(struct scene *scene, const struct captured *packet)
{
    if (scene->link)
        scene->link->send(scene->link, packet->octets, packet->size);
}

static void transmit(void *context, const struct endpoint *source,
                     const struct endpoint *destination, const uint8_t *payload, size_t size,
                     nanos now)
{
    struct scene *scene = ((struct actor *)context)->scene;
    if (scene->meeting)
        return; /* an answer to a heartbeat that came before the gateway's ARP reply */
    const struct frame_path path = {.destination_mac = scene->gateway_mac,
                                    .source_mac = scene_mac,
                                    .vlan = scene->vlan,
                                    .source = *source,
                                    .destination = *destination};
    put_on_link(scene, capture_add_udp(&scene->sent, now, &path, payload, size));
}

static void hear(void *context, const struct heard_frame *heard, nanos now)
{
    struct actor *actor = context;
    recording_add(&actor->heard, actor->station->type->format, heard, now);
}

struct actor *scene_add(struct scene *scene, enum side side, const struct lab_group *group,
                        const struct station_config *config, struct error *error)
{
    if (scene->actor_count == SCENE_MAX_ACTORS) {
        error_set(error, "a scene has room for %d stations", SCENE_MAX_ACTORS);
        return NULL;
    }
    struct actor *actor = &scene->actors[scene->actor_count];
    const struct station_host host = {transmit, hear, actor};
    *actor = (struct actor){scene, .station = station_create(side, group, config, &host, error)};
    if (!actor->station)
        return NULL;
    scene->actor_count++;
    return actor;
}

void scene_free(struct scene *scene)
{
    for (unsigned i = 0; i < scene->actor_count; i++) {
        station_destroy(scene->actors[i].station);
        recording_free(&scene->actors[i].heard);
    }
    capture_free(&scene->sent);
    capture_free(&scene->received);
    scene_detach(scene);
    *scene = SCENE_EMPTY;
}

bool scene_is_idle(const struct scene *scene)
{
    for (unsigned i = 0; i < scene->actor_count; i++)
        if (scene->actors[i].station->state != STATION_IDLE)
            return false;
    return true;
}

/* What the gateway sees on its link for this station: the station itself, or the router. */
static struct port_config host_of(const struct scene *scene, const struct station *station)
{
    const bool routed = !ip_equal(&scene->router, &(struct ip_address){0});
    return (struct port_config){
        .addresses = {{.ip = routed ? scene->router : station->local.ip}},
        .address_count = 1,
        .vlan = scene->vlan,
        .mac = scene_mac,
    };
}

static void take_discovery(struct scene *scene, const struct frame *frame)
{
    for (unsigned i = 0; i < scene->actor_count; i++) {
        const struct station *station = scene->actors[i].station;
        const struct port_config host = host_of(scene, station);
        uint8_t reply[FRAME_MAX];
        struct discovery found = {0};
        if (discovery_receive(&host, frame, reply, &found) != PACKETS_USED)
            continue;
        if (found.reply_size)
            put_on_link(scene, capture_add(&scene->sent, scene->now, reply, found.reply_size));
        else if (ip_equal(&found.ip, &station->gateway.ip) &&
                 mac_equal(&frame->path.destination_mac, &scene_mac))
            scene->gateway_mac = found.mac;
        return;
    }
}

bool scene_meet_gateway(struct scene *scene)
{
    scene->meeting = !mac_is_set(&scene->gateway_mac);
    if (!scene->meeting)
        return true;
    for (unsigned i = 0; i < scene->actor_count; i++) {
        const struct station *station = scene->actors[i].station;
        const struct port_config host = host_of(scene, station);
        uint8_t request[FRAME_MAX];
        const size_t size = discovery_solicit(request, &host, &station->gateway.ip);
        put_on_link(scene, capture_add(&scene->sent, scene->now, request, size));
    }
    return false;
}

static void deliver(struct scene *scene, const uint8_t *octets, size_t size)
{
    const struct captured *packet = capture_add(&scene->received, scene->now, octets, size);
    struct frame frame;
    if (frame_parse(packet->octets, size, CHECKSUMS_VERIFY, &frame) != PACKETS_USED ||
        frame.path.vlan != scene->vlan)
        return;
    if (frame.kind != FRAME_UDP) {
        take_discovery(scene, &frame);
        return;
    }
    for (unsigned i = 0; i < scene->actor_count; i++) {
        struct station *station = scene->actors[i].station;
        if (station_is_at(station, &frame.path.source, &frame.path.destination))
            station_receive(station, frame.payload, frame.size, scene->now);
    }
}

static nanos run_stations(struct scene *scene)
{
    nanos next = NEVER;
    for (unsigned i = 0; i < scene->actor_count; i++) {
        const nanos due = station_run(scene->actors[i].station, scene->now);
        next = MIN(next, due);
    }
    return next;
}

void scene_rehearse(struct scene *scene, const struct capture *from_gateway)
{
    const size_t count = from_gateway ? from_gateway->count : 0;
    for (size_t delivered = 0;;) {
        const nanos due = run_stations(scene);
        const struct captured *packet =
            delivered < count ? &from_gateway->packets[delivered] : NULL;
        if (packet && packet->time < due) {
            scene->now = MAX(scene->now, packet->time);
            deliver(scene, packet->octets, packet->size);
            delivered++;
        } else if (due != NEVER) {
            scene->now = MAX(scene->now, due);
        } else {
            return;
        }
    }
}

void scene_attach(struct scene *scene, struct link *link)
{
    scene_detach(scene);
    scene->link = link;
    scene->gateway_mac = (struct mac){0};
    scene->meeting = false;
    scene->now = clock_read(CLOCK_REALTIME);
    scene->clock_offset = scene->now - clock_read(CLOCK_MONOTONIC);
}

void scene_detach(struct scene *scene)
{
    if (scene->link)
        scene->link->close(scene->link);
    scene->link = NULL;
}

static void read_clock(struct scene *scene)
{
    scene->now = clock_read(CLOCK_MONOTONIC) + scene->clock_offset;
}

void scene_play(struct scene *scene, nanos duration)
{
    read_clock(scene);
    const nanos end = scene->now + duration;
    do {
        const nanos due = run_stations(scene);
        uint8_t frame[FRAME_MAX];
        const size_t size =
            scene->link->receive(scene->link, frame, MAX(MIN(due, end) - scene->now, 0));
        read_clock(scene);
        if (size)
            deliver(scene, frame, size);
    } while (scene->now < end);
}
