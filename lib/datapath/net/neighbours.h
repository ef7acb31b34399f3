/* One worker's next hops and their MACs. Only a flow of ours makes an entry, so nothing that
 * arrives can fill the table. Nothing here allocates, and all zeros is an empty table. */
#pragma once

#include "base/clock.h"
#include "lib/datapath/net/frame.h"

enum { NEIGHBOURS_MAX = 32767, NEIGHBOUR_BUCKETS = 8192, NO_NEIGHBOUR = 0 };

typedef uint16_t neighbour_id;

struct neighbour {
    struct ip_address ip;
    nanos asked, due; /* its last solicitation, and its next */
    uint32_t users;
    neighbour_id next; /* in its bucket, or among the free */
    struct mac mac;    /* the last known, which stays in use while the neighbour is silent */
    uint8_t port;
    uint8_t unanswered;
};

struct neighbours {
    nanos due;
    nanos swept;
    neighbour_id highest, free, cursor;
    neighbour_id buckets[NEIGHBOUR_BUCKETS];
    struct neighbour entries[1 + NEIGHBOURS_MAX];
};

/* Finds or makes the entry, and adds a user. NO_NEIGHBOUR if the table is full. */
neighbour_id neighbours_acquire(struct neighbours *table, unsigned port,
                                const struct ip_address *ip);
void neighbours_release(struct neighbours *table, neighbour_id id);

enum neighbour_news { NEIGHBOUR_IGNORED, NEIGHBOUR_CONFIRMED, NEIGHBOUR_FOUND, NEIGHBOUR_MOVED };

enum neighbour_news neighbours_learn(struct neighbours *table, unsigned port,
                                     const struct ip_address *ip, const struct mac *mac, nanos now);

/* It has let several solicitations go unanswered. */
bool neighbour_is_silent(const struct neighbour *neighbour);

/* A packet is waiting for it: ask again soon, however long it has been silent. */
void neighbours_hurry(struct neighbours *table, neighbour_id id);

/* Makes every entry due, after a time in which we could not listen. */
void neighbours_doubt(struct neighbours *table);

/* Calls `solicit` for a bounded number of the entries that are due. `table->due` says when to run
 * it again. */
void neighbours_run(struct neighbours *table, nanos now,
                    void (*solicit)(void *context, const struct neighbour *neighbour),
                    void *context);
