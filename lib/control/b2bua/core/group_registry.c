#include <search.h>

#include "base/memory.h"
#include "base/text.h"
#include "lib/control/b2bua/core/call.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/loop/backoff.h"

static int compare_keys(const void *a, const void *b)
{
    return strcasecmp(a, b);
}

void group_registry_index(void **index, const char *key)
{
    if (*key)
        memory_checked(tsearch(key, index, compare_keys));
}

void group_registry_unindex(void **index, const char *key)
{
    const char **found = tfind(key, index, compare_keys);
    if (found && *found == key)
        tdelete(key, index, compare_keys);
}

struct talkgroup *group_registry_search(void *const *index, const char *key, size_t offset)
{
    char **found = tfind(key, index, compare_keys);
    return found ? (struct talkgroup *)(*found - offset) : NULL;
}

static struct talkgroup *find_named(const struct group_registry *registry, const char *name)
{
    char **found = tfind(name, &registry->by_name, text_compare);
    return found ? CONTAINER_OF(*found, struct talkgroup, name) : NULL;
}

static int64_t unix_time(void)
{
    return clock_read(CLOCK_REALTIME) / SECOND;
}

bool group_registry_is_current(const struct group_member *member)
{
    return member->expires >= unix_time();
}

struct group_member *group_registry_find_member(struct talkgroup *group,
                                                const struct sip_peer *peer, const char *user)
{
    struct group_member *member;
    TAILQ_FOREACH (member, &group->sides[b2bua_side_of_peer(peer)].members, link)
        if (member->peer == peer && !strcasecmp(member->user, user) &&
            group_registry_is_current(member))
            break;
    return member;
}

/* In place of the same one, and of any that has expired. */
static bool put_member(struct talkgroup *group, struct sip_peer *peer, const char *user,
                       int64_t expires)
{
    struct talkgroup_side *side = &group->sides[b2bua_side_of_peer(peer)];
    const struct group_member *same = group_registry_find_member(group, peer, user);
    unsigned count = 0;
    for (struct group_member *next = TAILQ_FIRST(&side->members), *old; (old = next);) {
        next = TAILQ_NEXT(old, link);
        if (old != same && group_registry_is_current(old)) {
            count++;
            continue;
        }
        TAILQ_REMOVE(&side->members, old, link);
        free(old);
    }
    if (!expires || count == GROUP_MAX_MEMBERS)
        return !expires;
    struct group_member *member = memory_zeroed(sizeof(*member));
    *member = (struct group_member){.peer = peer, .expires = expires};
    snprintf(member->user, sizeof(member->user), "%s", user);
    TAILQ_INSERT_TAIL(&side->members, member, link);
    return true;
}

bool group_registry_set_member(struct talkgroup *group, struct sip_peer *peer, const char *user,
                               int64_t seconds)
{
    const int64_t expires = seconds ? unix_time() + seconds : 0;
    if (!put_member(group, peer, user, expires))
        return false;
    struct state *state = daemon_stored_state(group->b2bua->daemon);
    const char *id = peer->kind == PEER_RFSS ? group->sgid : group->mcptt_id;
    if (expires)
        state_write(state, "REPLACE INTO sip_followers VALUES (?, ?, ?, ?)", STATE_TEXT(id),
                    STATE_TEXT(peer->name), STATE_TEXT(user), STATE_INTEGER(expires));
    else
        state_write(state, "DELETE FROM sip_followers WHERE group_id = ? AND peer = ? AND user = ?",
                    STATE_TEXT(id), STATE_TEXT(peer->name), STATE_TEXT(user));
    return true;
}

static void restore_member(void *context, const struct state_row *row)
{
    struct b2bua *b2bua = context;
    const char *id = state_text(row, 0), *user = state_text(row, 2);
    struct talkgroup *group =
        *user ? group_registry_find(b2bua, mcptt_id, id) : group_registry_find(b2bua, sgid, id);
    struct sip_peer *peer =
        sip_find_peer(b2bua->sip, *user ? PEER_MCPTT : PEER_RFSS, state_text(row, 1));
    if (group && peer && !group->sides[b2bua_side_of_peer(peer)].owner)
        put_member(group, peer, user, state_integer(row, 3));
}

void group_registry_wait(struct talkgroup *group, enum side side, nanos delay)
{
    loop_timer_start(group->b2bua->daemon->loop, &group->sides[side].registration.timer, delay);
}

void group_registry_retry(struct talkgroup *group, enum side side)
{
    group_registry_wait(group, side, backoff_delay(++group->sides[side].registration.failures));
}

void group_registry_new_call_id(struct registration *registration)
{
    snprintf(registration->call_id, sizeof(registration->call_id), "%08x%08x", arc4random(),
             arc4random());
}

static void step(struct talkgroup *group, enum side side)
{
    if (!b2bua_is_open(group->b2bua))
        group_registry_wait(group, side, SECOND);
    else if (group->sides[side].fixed)
        b2bua_call_keep_listening(group);
    else if (!group->sides[side].registration.request)
        group->b2bua->protocols[side]->keep_registration(group);
}

static void step_mcptt(void *group)
{
    step(group, SIDE_MCPTT);
}

static void step_lmr(void *group)
{
    step(group, SIDE_LMR);
}

struct sip_peer *group_registry_rfss_for(struct sip_service *sip, const struct group_config *config)
{
    if (*config->sip.lmr_home)
        return sip_find_peer(sip, PEER_RFSS, config->sip.lmr_home);
    struct sip_peer *peer = NULL;
    while ((peer = sip_next_peer(sip, PEER_RFSS, peer)) &&
           !sip_rfss_has_group(&peer->config->rfss, &config->call.lmr))
        continue;
    return peer;
}

/* A group's home is in the group's own system, unless the settings say otherwise. */
static bool is_served(const struct b2bua *b2bua, const struct section *section)
{
    const struct group_config *config = section->values;
    if (section_text(section, "lmr_role"))
        return config->call.lmr.role == LMR_SERVING;
    return *config->sip.lmr_home ||
           (!sip_rfss_has_group(&sip_configuration(b2bua->sip)->rfss, &config->call.lmr) &&
            group_registry_rfss_for(b2bua->sip, config));
}

/* Returns why SIP cannot set up its calls, or NULL. */
static const char *find_owners(struct talkgroup *group)
{
    const struct b2bua *b2bua = group->b2bua;
    const struct call_config *call = &group->config->call;
    struct talkgroup_side *mcptt = &group->sides[SIDE_MCPTT], *lmr = &group->sides[SIDE_LMR];
    mcptt->fixed = call->mcptt.local.port;
    lmr->fixed = call->lmr.local.port;
    snprintf(group->mcptt_id, sizeof(group->mcptt_id), "%s", call->mcptt.group_id);
    if (!mcptt->fixed && !group->config->sip.controlling &&
        !(mcptt->owner = sip_server_for(b2bua->sip, group->mcptt_id)))
        return "no [mcptt] server has its domain";
    if (lmr->fixed)
        return NULL;
    if (call->lmr.kind != LMR_P25_ISSI)
        return "only the ISSI has SIP, so its radio side needs addresses";
    snprintf(group->sgid, sizeof(group->sgid), "%05x%03x%04x", call->lmr.wacn & 0xfffff,
             call->lmr.system & 0xfff, call->lmr.group & 0xffff);
    if (is_served(b2bua, group->section) &&
        !(lmr->owner = group_registry_rfss_for(b2bua->sip, group->config)))
        return "no [rfss] is its home";
    return NULL;
}

static void remove_group(struct talkgroup *group, bool for_good)
{
    struct group_registry *registry = &group->b2bua->registry;
    if (group->call)
        b2bua_call_destroy(group->call);
    for (enum side which = 0; which < SIDE_COUNT; which++) {
        struct talkgroup_side *side = &group->sides[which];
        group->b2bua->protocols[which]->forget_group(group,
                                                     for_good && side->registration.accepted);
        loop_timer_stop(&side->registration.timer);
        sip_abandon(side->registration.request);
        for (struct group_member *next = TAILQ_FIRST(&side->members), *old; (old = next);) {
            next = TAILQ_NEXT(old, link);
            free(old);
        }
    }
    if (for_good)
        state_write(daemon_stored_state(group->b2bua->daemon),
                    "DELETE FROM sip_followers WHERE group_id IN (?, ?)",
                    STATE_TEXT(group->mcptt_id), STATE_TEXT(group->sgid));
    tdelete(group->name, &registry->by_name, text_compare);
    group_registry_unindex(&registry->by_mcptt_id, group->mcptt_id);
    group_registry_unindex(&registry->by_sgid, group->sgid);
    TAILQ_REMOVE(&registry->groups, group, link);
    section_release(group->section);
    free(group);
}

/* The same group at both peers, whatever else has changed. */
static bool is_same(const struct talkgroup *a, const struct talkgroup *b)
{
    for (enum side side = 0; side < SIDE_COUNT; side++)
        if (a->sides[side].owner != b->sides[side].owner ||
            a->sides[side].fixed != b->sides[side].fixed)
            return false;
    return !strcmp(a->mcptt_id, b->mcptt_id) && !strcmp(a->sgid, b->sgid);
}

static struct talkgroup describe(struct b2bua *b2bua, const struct group *source)
{
    struct talkgroup group = {.b2bua = b2bua,
                              .section = source->section,
                              .config = group_configuration(source),
                              .serial = source->serial};
    memcpy(group.name, source->name, sizeof(group.name));
    return group;
}

static void begin(struct talkgroup *group, nanos delay)
{
    for (enum side side = 0; side < SIDE_COUNT; side++)
        if (group->sides[side].owner)
            group_registry_wait(group, side, delay);
    b2bua_call_keep_listening(group);
}

/* While it is still the same group it keeps its members, and any call whose session has outlived
 * the change. */
static void update_group(struct talkgroup *group, const struct group *source)
{
    struct talkgroup next = describe(group->b2bua, source);
    if (next.config->standing || find_owners(&next) || !is_same(group, &next)) {
        remove_group(group, true);
        return;
    }
    if (group->call && group->config->sip.chat != next.config->sip.chat)
        b2bua_call_destroy(group->call);
    if (group->call)
        group->call->hang_time = next.config->sip.hang_time;
    section_release(group->section);
    group->section = section_hold(next.section);
    group->config = next.config;
    group->serial = next.serial;
    begin(group, 0);
}

static void add_group(struct b2bua *b2bua, const struct group *source, nanos delay)
{
    struct group_registry *registry = &b2bua->registry;
    struct talkgroup described = describe(b2bua, source);
    const char *obstacle = find_owners(&described);
    if (!obstacle && (group_registry_find(b2bua, mcptt_id, described.mcptt_id) ||
                      group_registry_find(b2bua, sgid, described.sgid)))
        obstacle = "another group has the same identity";
    if (obstacle) {
        log_warning("group %s takes no calls by SIP: %s", source->name, obstacle);
        return;
    }
    struct talkgroup *group = memcpy(memory_zeroed(sizeof(*group)), &described, sizeof(*group));
    section_hold(group->section);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        TAILQ_INIT(&group->sides[side].members);
        group->sides[side].registration.timer =
            (struct timer){.fire = side == SIDE_MCPTT ? step_mcptt : step_lmr, .context = group};
    }
    TAILQ_INSERT_TAIL(&registry->groups, group, link);
    memory_checked(tsearch(group->name, &registry->by_name, text_compare));
    group_registry_index(&registry->by_mcptt_id, group->mcptt_id);
    group_registry_index(&registry->by_sgid, group->sgid);
    begin(group, delay);
}

void group_registry_sync(struct b2bua *b2bua)
{
    struct group_registry *registry = &b2bua->registry;
    const struct gateway *gateway = b2bua->daemon->gateway;
    if (registry->last_serial == gateway->last_group_serial &&
        registry->last_count == gateway->group_count)
        return;
    for (struct talkgroup *next = TAILQ_FIRST(&registry->groups), *group; (group = next);) {
        next = TAILQ_NEXT(group, link);
        const struct group *source = groups_find(gateway, group->name);
        if (!source)
            remove_group(group, true);
        else if (source->serial != group->serial)
            update_group(group, source);
    }
    nanos delay = 0;
    const struct group *source;
    TAILQ_FOREACH (source, &gateway->groups, link)
        if (source->serial > registry->last_serial && !group_configuration(source)->standing &&
            !find_named(registry, source->name))
            add_group(b2bua, source, delay += REGISTRATION_STAGGER);
    registry->last_serial = gateway->last_group_serial;
    registry->last_count = gateway->group_count;
}

bool group_registry_open(struct b2bua *b2bua, struct error *error)
{
    struct state *state = daemon_stored_state(b2bua->daemon);
    TAILQ_INIT(&b2bua->registry.groups);
    group_registry_sync(b2bua);
    state_write(state, "DELETE FROM sip_followers WHERE expires < ?", STATE_INTEGER(unix_time()));
    return state_read(state, "SELECT group_id, peer, user, expires FROM sip_followers",
                      restore_member, b2bua, error);
}

/* Our registrations are left as they are, for a restart or for a standby that takes over. */
void group_registry_close(struct b2bua *b2bua)
{
    for (struct talkgroup *next = TAILQ_FIRST(&b2bua->registry.groups), *group; (group = next);) {
        next = TAILQ_NEXT(group, link);
        remove_group(group, false);
    }
}
