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
    worker->tx->send(worker->tx, worker->network->port_devices[port], worker->tx->room, size);
}

static bool port_is_up(const struct worker *worker, unsigned port)
{
    return worker->link_up[worker->network->port_devices[port]];
}

static void learn(struct worker *worker, const struct neighbour_update *update)
{
    const enum neighbour_news news =
        neighbours_learn(&worker->neighbours, update->port, &update->ip, &update->mac, worker->now);
    if (news == NEIGHBOUR_MOVED)
        outdate_routes(worker);
    else if (news == NEIGHBOUR_FOUND)
        worker_send_held(worker);
}

/* A worker whose ring is full will ask again. */
static void tell_team(struct worker *worker, const struct neighbour_update *update)
{
    for (unsigned i = 0; i < worker->team_size; i++)
        if (i != worker->index)
            ring_put(worker->team[i]->neighbour_updates, update, sizeof(*update));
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
        discovery_receive(&worker->network->ports[port], frame, worker->tx->room, &found);
    if (found.ping && !may_answer_ping(worker))
        return DROP_PING_RATE;
    if (found.reply_size)
        send_from(worker, port, found.reply_size);
    if (found.conflict)
        counters_add(&worker->counters, ADDRESS_CONFLICTS, 1);
    if (mac_is_set(&found.mac)) {
        const struct neighbour_update update = {found.ip, found.mac, (uint16_t)port};
        learn(worker, &update);
        tell_team(worker, &update);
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
    send_from(worker, neighbour->port, discovery_solicit(worker->tx->room, port, &neighbour->ip));
    counters_add(&worker->counters, NEIGHBOUR_REQUESTS, 1);
}

static void announce(struct worker *worker)
{
    for (unsigned i = 0; i < worker->network->address_count; i++) {
        const struct local_address *address = &worker->network->addresses[i];
        const struct port_config *port = &worker->network->ports[address->port];
        if (!port_is_up(worker, address->port))
            continue;
        if (!ip_is_v4(&address->ip))
            send_from(worker, address->port,
                      discovery_listen(worker->tx->room, port, &address->ip));
        if (worker->announcements_left)
            send_from(worker, address->port,
                      discovery_announce(worker->tx->room, port, &address->ip));
    }
    worker->announcements_left -= worker->announcements_left > 0;
    worker->next_announcement =
        worker->now + (worker->announcements_left ? ANNOUNCEMENT_SPACING : MLD_SPACING);
}

nanos worker_tend_links(struct worker *worker)
{
    struct neighbour_update update;
    for (unsigned i = 0; i < BURST && ring_take(worker->neighbour_updates, &update, sizeof(update));
         i++)
        learn(worker, &update);
    if (worker->standby)
        return NEVER;
    if (worker->now >= worker->next_announcement)
        announce(worker);
    neighbours_run(&worker->neighbours, worker->now, solicit, worker);
    const nanos held_due = worker_expire_held(worker, worker->now);
    return MIN(held_due, MIN(worker->next_announcement, worker->neighbours.due));
}
