/* A worker's dealings with its neighbours: answering, asking and announcing. */
#include "base/util.h"
#include "lib/datapath/net/discovery.h"
#include "lib/datapath/worker/ring.h"
#include "lib/datapath/worker/worker.h"

#define PING_SPACING MILLISECOND
#define PING_BURST (100 * PING_SPACING)
#define ANNOUNCEMENT_SPACING (250 * MILLISECOND)
#define MLD_SPACING (60 * SECOND) /* a switch forgets a listener after 260 s (RFC 3810 9.4) */
enum { ANNOUNCEMENTS = 4 };

/* Makes every flow prepare its headers again. */
static void outdate_routes(struct worker *worker)
{
    if (!++worker->generation)
        worker->generation = 1;
}

static void send_from(struct worker *worker, unsigned port, size_t size)
{
    worker->wire->send(worker->wire, worker->network->port_devices[port], worker->wire->room, size);
}

static bool port_is_up(const struct worker *worker, unsigned port)
{
    return worker->link_up[worker->network->port_devices[port]];
}

static void learn(struct worker *worker, const struct sighting *sighting)
{
    const enum neighbour_news news = neighbours_learn(&worker->neighbours, sighting->port,
                                                      &sighting->ip, &sighting->mac, worker->now);
    if (news == NEIGHBOUR_MOVED)
        outdate_routes(worker);
    else if (news == NEIGHBOUR_FOUND)
        worker_send_held(worker);
}

/* A worker whose ring is full will ask again. */
static void tell_team(struct worker *worker, const struct sighting *sighting)
{
    for (unsigned i = 0; i < worker->team_size; i++)
        if (i != worker->index)
            ring_put(worker->team[i]->sightings, sighting, sizeof(*sighting));
}

static bool may_answer_ping(struct worker *worker)
{
    const nanos clock = MAX(worker->ping_clock, worker->now - PING_BURST) + PING_SPACING;
    if (clock > worker->now)
        return false;
    worker->ping_clock = clock;
    return true;
}

enum counter worker_receive_discovery(struct worker *worker, unsigned port,
                                      const struct frame *frame)
{
    struct discovery found;
    const enum counter fate =
        discovery_receive(&worker->network->ports[port], frame, worker->wire->room, &found);
    if (found.ping && !may_answer_ping(worker))
        return DROP_PING_RATE;
    if (found.reply_size)
        send_from(worker, port, found.reply_size);
    if (found.conflict)
        counters_add(&worker->counters, ADDRESS_CONFLICTS, 1);
    if (mac_is_set(&found.mac)) {
        const struct sighting sighting = {found.ip, found.mac, (uint16_t)port};
        learn(worker, &sighting);
        tell_team(worker, &sighting);
    }
    return fate;
}

void worker_rejoin(struct worker *worker)
{
    neighbours_doubt(&worker->neighbours);
    if (worker->index == 0) {
        worker->announcements_left = ANNOUNCEMENTS;
        worker->next_announcement = worker->now;
    }
}

void worker_set_standby(struct worker *worker, bool standby)
{
    if (worker->standby == standby)
        return;
    worker->standby = standby;
    outdate_routes(worker);
    if (standby)
        worker_expire_held(worker, NEVER);
}

static void solicit(void *context, const struct neighbour *neighbour)
{
    struct worker *worker = context;
    if (!port_is_up(worker, neighbour->port))
        return;
    const struct port_config *port = &worker->network->ports[neighbour->port];
    send_from(worker, neighbour->port, discovery_solicit(worker->wire->room, port, &neighbour->ip));
    counters_add(&worker->counters, NEIGHBOUR_REQUESTS, 1);
}

static void announce(struct worker *worker)
{
    for (unsigned i = 0; i < worker->network->site_count; i++) {
        const struct site *site = &worker->network->sites[i];
        const struct port_config *port = &worker->network->ports[site->port];
        if (!port_is_up(worker, site->port))
            continue;
        if (!ip_is_v4(&site->ip))
            send_from(worker, site->port, discovery_listen(worker->wire->room, port, &site->ip));
        if (worker->announcements_left)
            send_from(worker, site->port, discovery_announce(worker->wire->room, port, &site->ip));
    }
    worker->announcements_left -= worker->announcements_left > 0;
    worker->next_announcement =
        worker->now + (worker->announcements_left ? ANNOUNCEMENT_SPACING : MLD_SPACING);
}

nanos worker_tend_links(struct worker *worker)
{
    struct sighting sighting;
    for (unsigned i = 0; i < BURST && ring_take(worker->sightings, &sighting, sizeof(sighting));
         i++)
        learn(worker, &sighting);
    if (worker->standby)
        return NEVER;
    if (worker->now >= worker->next_announcement)
        announce(worker);
    neighbours_run(&worker->neighbours, worker->now, solicit, worker);
    const nanos held_due = worker_expire_held(worker, worker->now);
    return MIN(held_due, MIN(worker->next_announcement, worker->neighbours.due));
}
