#include "lib/control/session/ports.h"

#include <nettle/sha2.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "lib/control/config/node.h"

enum {
    CALL_SLOTS = 3,  /* each side's voice, and floor control */
    COMMON_PART = 4, /* a quarter of the range, if the groups can spare it */
    NO_SLOT = -1,
};

struct port_slot {
    bool taken;
    bool first_choice; /* of some group: it is among the first of that group's share */
    uint64_t user;     /* who had it last */
    nanos rested;      /* when it will have; 0 if it has not been used */
};

/* It runs up to the next one, and the last up to the common slots. */
struct port_share {
    uint64_t user;
    size_t first;
};

static uint64_t digest_of(const char *uri, uint32_t system, uint32_t number)
{
    uint8_t octets[2 * sizeof(uint32_t)];
    bytes_put_be32(octets, system);
    bytes_put_be32(octets + 4, number);
    struct sha256_ctx hash;
    sha256_init(&hash);
    sha256_update(&hash, sizeof(octets), octets);
    sha256_update(&hash, strlen(uri), (const uint8_t *)uri);
    sha256_digest(&hash, sizeof(octets), octets);
    return (uint64_t)bytes_get_be32(octets) << 32 | bytes_get_be32(octets + 4);
}

uint64_t port_user_of_group(const struct call_config *config)
{
    const struct lmr_config *lmr = &config->lmr;
    return digest_of(config->mcptt.group_id, lmr->wacn << 12 | lmr->system, lmr->group);
}

uint64_t port_user_of_private_call(const char *mcptt_user, uint32_t unit)
{
    return digest_of(mcptt_user, 0, unit | 1U << 31); /* which no group's number has */
}

void port_pool_open(struct port_pool *pool, struct port_range range)
{
    const unsigned first = ROUND_UP(range.first, 2U), capacity = (range.last + 1 - first) / 2;
    *pool = (struct port_pool){.first = (uint16_t)first,
                               .capacity = capacity,
                               .count = capacity,
                               .slots = memory_zeroed(capacity * sizeof(*pool->slots))};
}

void port_pool_close(struct port_pool *pool)
{
    free(pool->slots);
    free(pool->shares);
    *pool = (struct port_pool){0};
}

static int compare_shares(const void *left, const void *right)
{
    const struct port_share *a = left, *b = right;
    return (a->user > b->user) - (a->user < b->user);
}

/* A greater user never has an earlier place. */
static size_t place_among(uint64_t user, size_t places)
{
    return (user >> 32) * places >> 32;
}

static void list_users(struct port_pool *pool, const struct gateway *gateway)
{
    free(pool->shares);
    pool->shares = memory_zeroed(gateway->group_count * sizeof(*pool->shares));
    size_t count = 0;
    const struct group *group;
    TAILQ_FOREACH (group, &gateway->groups, link)
        if (!group_configuration(group)->standing)
            pool->shares[count++].user = port_user_of_group(&group_configuration(group)->call);
    qsort(pool->shares, count, sizeof(*pool->shares), compare_shares);
    pool->share_count = 0;
    for (size_t i = 0; i < count; i++)
        if (!i || pool->shares[i].user != pool->shares[i - 1].user)
            pool->shares[pool->share_count++] = pool->shares[i];
}

/* A share begins where its user's number says, or as near to that as leaves its neighbours room for
 * a call. So a group that comes or goes seldom moves another's. */
static void draw_shares(struct port_pool *pool, const struct gateway *gateway)
{
    list_users(pool, gateway);
    struct port_share *shares = pool->shares;
    const size_t count = pool->share_count;
    const size_t width = MIN((size_t)CALL_SLOTS, count ? pool->capacity / count : 0);
    pool->common = count ? MAX(pool->capacity - pool->capacity / COMMON_PART, count * width) : 0;
    for (size_t i = 0; i < count; i++)
        shares[i].first =
            MAX(place_among(shares[i].user, pool->common), i ? shares[i - 1].first + width : 0);
    for (size_t slot = 0; slot < pool->capacity; slot++)
        pool->slots[slot].first_choice = false;
    for (size_t i = count, end = pool->common; i--; end = shares[i].first) {
        shares[i].first = MIN(shares[i].first, end - width);
        for (size_t slot = 0; slot < width; slot++)
            pool->slots[shares[i].first + slot].first_choice = true;
    }
    pool->group_serial = gateway->last_group_serial;
    pool->group_count = gateway->group_count;
    pool->warned = false;
}

static uint16_t port_of(const struct port_pool *pool, size_t slot)
{
    return (uint16_t)(pool->first + 2 * slot);
}

static bool is_claimed(const struct gateway *gateway, uint16_t udp_port)
{
    const struct plane_config *plane = &config_node(gateway->config)->plane;
    for (const struct port_config *port = plane->ports; port < plane->ports + plane->port_count;
         port++)
        for (unsigned i = 0; i < port->address_count; i++)
            if (plane_call_at(gateway->plane, &(struct endpoint){port->addresses[i].ip, udp_port}))
                return true;
    return false;
}

struct port_search {
    const struct port_pool *pool;
    const struct gateway *gateway;
    uint64_t user;
    nanos now;
};

static bool is_free(const struct port_search *search, size_t slot)
{
    return !search->pool->slots[slot].taken &&
           !is_claimed(search->gateway, port_of(search->pool, slot));
}

/* A port that somebody is sending to has not rested. But it still serves a user that has no other
 * near it, or a scan of all ports would drive every group out of its share. */
static void note_stray(const struct port_search *search, struct port_slot *slot, uint16_t port)
{
    if (slot->rested <= search->now && plane_take_stray(search->gateway->plane, port)) {
        slot->user = search->user;
        slot->rested = search->now + PORT_REST;
    }
}

/* Goes once round the slots from `first` to before `end`, beginning `skip` after the first,
 * for one that has rested. Failing that, one that the same user had last will do. */
static long find_between(const struct port_search *search, size_t first, size_t end, size_t skip,
                         bool spare_only)
{
    long own_unrested = NO_SLOT;
    for (size_t i = 0; i < end - first; i++) {
        const size_t index = first + (skip + i) % (end - first);
        struct port_slot *slot = &search->pool->slots[index];
        if ((spare_only && slot->first_choice) || !is_free(search, index))
            continue;
        note_stray(search, slot, port_of(search->pool, index));
        if (slot->rested <= search->now)
            return (long)index;
        if (slot->user == search->user &&
            (own_unrested == NO_SLOT || slot->rested < search->pool->slots[own_unrested].rested))
            own_unrested = (long)index;
    }
    return own_unrested;
}

static long find_in_share(const struct port_search *search)
{
    const struct port_pool *pool = search->pool;
    const struct port_share *share =
        bsearch(&(struct port_share){.user = search->user}, pool->shares, pool->share_count,
                sizeof(*pool->shares), compare_shares);
    if (!share)
        return NO_SLOT;
    const bool last = share + 1 == pool->shares + pool->share_count;
    return find_between(search, share->first, last ? pool->common : share[1].first, 0, false);
}

/* A place of the user's own, so that even here a meeting is unlikely. */
static long find_spare(const struct port_search *search, size_t first, size_t end)
{
    return find_between(search, first, end, place_among(search->user << 32, end - first), true);
}

static long find_longest_free(const struct port_search *search)
{
    const struct port_slot *slots = search->pool->slots;
    long best = NO_SLOT;
    for (size_t slot = 0; slot < search->pool->capacity; slot++)
        if ((best == NO_SLOT || slots[slot].rested < slots[best].rested) && is_free(search, slot))
            best = (long)slot;
    return best;
}

static long find_slot(struct port_pool *pool, const struct port_search *search)
{
    long slot = find_in_share(search);
    if (slot == NO_SLOT)
        slot = find_spare(search, pool->common, pool->capacity);
    if (slot == NO_SLOT)
        slot = find_spare(search, 0, pool->common);
    if (slot != NO_SLOT)
        return slot;
    slot = find_longest_free(search);
    if (slot != NO_SLOT && !pool->warned) {
        pool->warned = true;
        log_warning("[calls] ports is too narrow to keep the groups' ports apart: widen it");
    }
    return slot;
}

uint16_t port_pool_take(struct port_pool *pool, const struct gateway *gateway, uint64_t user,
                        nanos now)
{
    if (!pool->shares || pool->group_serial != gateway->last_group_serial ||
        pool->group_count != gateway->group_count)
        draw_shares(pool, gateway);
    const long slot = find_slot(pool, &(struct port_search){pool, gateway, user, now});
    if (slot == NO_SLOT)
        return 0;
    pool->slots[slot].taken = true;
    pool->slots[slot].user = user;
    pool->count--;
    return port_of(pool, (size_t)slot);
}

void port_pool_return(struct port_pool *pool, uint16_t port, nanos now)
{
    if (!port)
        return;
    struct port_slot *slot = &pool->slots[(port - pool->first) / 2];
    slot->taken = false;
    slot->rested = now + PORT_REST;
    pool->count++;
}
