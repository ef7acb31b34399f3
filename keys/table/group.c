/* Finding a group's GMKs. Any reader may run this. */
#include "keys/table/private.h"

/* Key times come from peers, and may lie beyond what nanoseconds can hold. */
static nanos from_seconds(int64_t seconds)
{
    return seconds >= NEVER / SECOND ? NEVER : MAX(seconds, 0) * SECOND;
}

nanos key_active_from(const struct gmk *gmk)
{
    return from_seconds(gmk->activation);
}

nanos key_active_until(const struct gmk *gmk)
{
    return gmk->expiry ? from_seconds(gmk->expiry) : NEVER;
}

const struct gmk *group_find_gmk(const struct gmk_set *set, uint32_t id)
{
    for (unsigned i = 0; i < gmk_set_count(set); i++)
        if (set->keys[i].material.id == id)
            return &set->keys[i];
    return NULL;
}

struct view {
    const struct gmk_set *own, *common;
};

/* Both sets as they were at one moment, so that a key that moves between them is in one. */
static struct view view_of(const struct group_keys *keys)
{
    struct view view;
    do {
        view.own = PUBLISHED(keys->gmks);
        view.common = keys->private_call ? NULL : PUBLISHED(keys->table->every_group->gmks);
    } while (view.own != PUBLISHED(keys->gmks));
    return view;
}

const struct gmk *group_keys_find_gmk(const struct group_keys *keys, uint32_t id)
{
    const struct view view = view_of(keys);
    const struct gmk *own = group_find_gmk(view.own, id);
    return own ? own : group_find_gmk(view.common, id);
}

struct choice {
    nanos wall_time, until;
    const struct gmk *best;
};

/* A key wins over those considered before it, unless they rank higher or began later. */
static void consider(struct choice *choice, const struct gmk *gmk)
{
    const nanos from = key_active_from(gmk), until = key_active_until(gmk);
    if (gmk->revoked || until <= choice->wall_time)
        return;
    const bool active = from <= choice->wall_time;
    choice->until = MIN(choice->until, active ? until : from);
    const struct gmk *best = choice->best;
    if (active && (!best || gmk->rank > best->rank ||
                   (gmk->rank == best->rank && gmk->activation >= best->activation)))
        choice->best = gmk;
}

const struct gmk *group_keys_sending_gmk(const struct group_keys *keys, nanos wall_time,
                                         nanos *until)
{
    const struct view view = view_of(keys);
    const struct gmk_set *own = view.own, *common = view.common;
    struct choice choice = {.wall_time = wall_time, .until = NEVER};
    for (unsigned i = 0; i < gmk_set_count(common); i++)
        if (!group_find_gmk(own, common->keys[i].material.id))
            consider(&choice, &common->keys[i]);
    for (unsigned i = 0; i < gmk_set_count(own); i++)
        consider(&choice, &own->keys[i]);
    *until = choice.until;
    return choice.best;
}

bool group_keys_clear(const struct group_keys *keys)
{
    return PUBLISHED(keys->clear);
}
