#include "lib/datapath/net/neighbours.h"

#include "base/bytes.h"
#include "base/util.h"

#define FIRST_RETRY (50 * MILLISECOND)
#define HURRIED_RETRY (200 * MILLISECOND)
#define SLOWEST_RETRY SECOND
#define REFRESH (30 * SECOND)
#define SWEEP_SPACING (5 * MILLISECOND)
enum { SOLICITATIONS_PER_SWEEP = 64, PATIENCE = 6 };

static neighbour_id *bucket_of(struct neighbours *table, unsigned port, const struct ip_address *ip)
{
    const uint64_t key = bytes_get_be64(ip->octets) * 31 + bytes_get_be64(ip->octets + 8) + port;
    return &table->buckets[(key * UINT64_C(0x9e3779b97f4a7c15) >> 48) % NEIGHBOUR_BUCKETS];
}

/* The link that points to the entry, or that ends its bucket. */
static neighbour_id *link_to(struct neighbours *table, unsigned port, const struct ip_address *ip)
{
    neighbour_id *link = bucket_of(table, port, ip);
    while (*link &&
           (table->entries[*link].port != port || !ip_equal(&table->entries[*link].ip, ip)))
        link = &table->entries[*link].next;
    return link;
}

static void sweep_by(struct neighbours *table, nanos when)
{
    table->due = MIN(table->due, MAX(when, table->swept + SWEEP_SPACING));
}

neighbour_id neighbours_acquire(struct neighbours *table, unsigned port,
                                const struct ip_address *ip)
{
    neighbour_id *link = link_to(table, port, ip);
    if (!*link) {
        if (table->free) {
            *link = table->free;
            table->free = table->entries[*link].next;
        } else if (table->highest < NEIGHBOURS_MAX) {
            *link = ++table->highest;
        } else {
            return NO_NEIGHBOUR;
        }
        table->entries[*link] = (struct neighbour){.ip = *ip, .port = (uint8_t)port};
        sweep_by(table, 0);
    }
    table->entries[*link].users++;
    return *link;
}

void neighbours_release(struct neighbours *table, neighbour_id id)
{
    struct neighbour *neighbour = &table->entries[id];
    if (id == NO_NEIGHBOUR || --neighbour->users)
        return;
    *link_to(table, neighbour->port, &neighbour->ip) = neighbour->next;
    neighbour->next = table->free;
    table->free = id;
}

enum neighbour_news neighbours_learn(struct neighbours *table, unsigned port,
                                     const struct ip_address *ip, const struct mac *mac, nanos now)
{
    const neighbour_id id = *link_to(table, port, ip);
    if (id == NO_NEIGHBOUR)
        return NEIGHBOUR_IGNORED;
    struct neighbour *neighbour = &table->entries[id];
    const struct mac before = neighbour->mac;
    neighbour->mac = *mac;
    neighbour->unanswered = 0;
    neighbour->due = now + REFRESH;
    if (!mac_is_set(&before))
        return NEIGHBOUR_FOUND;
    return mac_equal(&before, mac) ? NEIGHBOUR_CONFIRMED : NEIGHBOUR_MOVED;
}

bool neighbour_is_silent(const struct neighbour *neighbour)
{
    return neighbour->unanswered == PATIENCE;
}

void neighbours_hurry(struct neighbours *table, neighbour_id id)
{
    struct neighbour *neighbour = &table->entries[id];
    neighbour->due = MIN(neighbour->due, neighbour->asked + HURRIED_RETRY);
    sweep_by(table, neighbour->due);
}

void neighbours_doubt(struct neighbours *table)
{
    for (unsigned id = 1; id <= table->highest; id++) {
        table->entries[id].due = 0;
        table->entries[id].unanswered = 0;
    }
    table->due = 0;
}

void neighbours_run(struct neighbours *table, nanos now,
                    void (*solicit)(void *context, const struct neighbour *neighbour),
                    void *context)
{
    if (now < table->due)
        return;
    table->swept = now;
    table->due = NEVER;
    unsigned sent = 0;
    /* The cursor carries on where the last sweep ran out, so that every entry gets its turn. */
    for (unsigned seen = 0; seen < table->highest; seen++) {
        if (sent == SOLICITATIONS_PER_SWEEP) {
            sweep_by(table, now);
            return;
        }
        table->cursor = table->cursor < table->highest ? table->cursor + 1 : 1;
        struct neighbour *neighbour = &table->entries[table->cursor];
        if (!neighbour->users)
            continue;
        if (neighbour->due <= now) {
            neighbour->asked = now;
            neighbour->due = now + MIN(FIRST_RETRY << neighbour->unanswered, SLOWEST_RETRY);
            neighbour->unanswered += neighbour->unanswered < PATIENCE;
            solicit(context, neighbour);
            sent++;
        }
        sweep_by(table, neighbour->due);
    }
}
