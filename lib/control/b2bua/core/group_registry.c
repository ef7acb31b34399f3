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

void roster_index(void **index, const char *key)
{
    if (*key)
        memory_checked(tsearch(key, index, compare_keys));
}

void roster_unindex(void **index, const char *key)
{
    const char **found = tfind(key, index, compare_keys);
    if (found && *found == key)
        tdelete(key, index, compare_keys);
}

struct talkgroup *roster_search(void *const *index, const char *key, size_t offset)
{
    char **found = tfind(key, index, compare_keys);
    return found ? (struct talkgroup *)(*found - offset) : NULL;
}

static struct talkgroup *find_named(const struct roster *roster, const char *name)
{
    char **found = tfind(name, &roster->by_name, text_compare);
    return found ? CONTAINER_OF(*found, struct talkgroup, name) : NULL;
}

static int64_t unix_time(void)
{
    return clock_read(CLOCK_REALTIME) / SECOND;
}

bool follower_is_current(const struct follower *follower)
{
    return follower->expires >= unix_time();
}

struct follower *roster_find_follower(struct talkgroup *group, const struct sip_peer *peer,
                                      const char *user)
{
    struct follower *follower;
    TAILQ_FOREACH (follower, &group->sides[side_of_peer(peer)].followers, link)
        if (follower->peer == peer && !strcasecmp(follower->user, user) &&
            follower_is_current(follower))
            break;
    return follower;
}

/* In place of the same one, and of any that has expired. */
static bool put_follower(struct talkgroup *group, struct sip_peer *peer, const char *user,
                         int64_t expires)
{
    struct talkgroup_side *side = &group->sides[side_of_peer(peer)];
    const struct follower *same = roster_find_follower(group, peer, user);
    unsigned count = 0;
    for (struct follower *next = TAILQ_FIRST(&side->followers), *old; (old = next);) {
        next = TAILQ_NEXT(old, link);
        if (old != same && follower_is_current(old)) {
            count++;
            continue;
        }
        TAILQ_REMOVE(&side->followers, old, link);
        free(old);
    }
    if (!expires || count == GROUP_MAX_FOLLOWERS)
        return !expires;
    struct follower *follower = memory_zeroed(sizeof(*follower));
    *follower = (struct follower){.peer = peer, .expires = expires};
    snprintf(follower->user, sizeof(follower->user), "%s", user);
    TAILQ_INSERT_TAIL(&side->followers, follower, link);
    return true;
}

bool roster_set_follower(struct talkgroup *group, struct sip_peer *peer, const char *user,
                         int64_t seconds)
{
    const int64_t expires = seconds ? unix_time() + seconds : 0;
    if (!put_follower(group, peer, user, expires))
        return false;
    struct state *state = daemon_stored_state(group->board->daemon);
    const char *id = peer->kind == PEER_RFSS ? group->sgid : group->mcptt_id;
    if (expires)
        state_write(state, "REPLACE INTO sip_followers VALUES (?, ?, ?, ?)", STATE_TEXT(id),
                    STATE_TEXT(peer->name), STATE_TEXT(user), STATE_INTEGER(expires));
    else
        state_write(state, "DELETE FROM sip_followers WHERE group_id = ? AND peer = ? AND user = ?",
                    STATE_TEXT(id), STATE_TEXT(peer->name), STATE_TEXT(user));
    return true;
}

static void restore_follower(void *context, const struct state_row *row)
{
    struct switchboard *board = context;
    const char *id = state_text(row, 0), *user = state_text(row, 2);
    struct talkgroup *group =
        *user ? roster_find(board, mcptt_id, id) : roster_find(board, sgid, id);
    struct sip_peer *peer =
        sip_find_peer(board->sip, *user ? PEER_MCPTT : PEER_RFSS, state_text(row, 1));
    if (group && peer && !group->sides[side_of_peer(peer)].owner)
        put_follower(group, peer, user, state_integer(row, 3));
}

void standing_wait(struct talkgroup *group, enum side side, nanos delay)
{
    timer_start(group->board->daemon->loop, &group->sides[side].standing.timer, delay);
}

void standing_retry(struct talkgroup *group, enum side side)
{
    standing_wait(group, side, backoff_delay(++group->sides[side].standing.failures));
}

void standing_new_call_id(struct standing *standing)
{
    snprintf(standing->call_id, sizeof(standing->call_id), "%08x%08x", arc4random(), arc4random());
}

static void step(struct talkgroup *group, enum side side)
{
    if (!switchboard_is_open(group->board))
        standing_wait(group, side, SECOND);
    else if (group->sides[side].fixed)
        bridge_keep_listening(group);
    else if (!group->sides[side].standing.request)
        protocols[side]->keep_standing(group);
}

static void step_mcptt(void *group)
{
    step(group, SIDE_MCPTT);
}

static void step_lmr(void *group)
{
    step(group, SIDE_LMR);
}

struct sip_peer *roster_rfss_for(struct sip_service *sip, const struct group_config *config)
{
    if (*config->sip.lmr_home)
        return sip_find_peer(sip, PEER_RFSS, config->sip.lmr_home);
    struct sip_peer *peer = NULL;
    while ((peer = sip_next_peer(sip, PEER_RFSS, peer)) &&
           !rfss_has_group(&peer->config->rfss, &config->call.lmr))
        continue;
    return peer;
}

/* A group's home is in the group's own system, unless the settings say otherwise. */
static bool is_served(const struct switchboard *board, const struct section *section)
{
    const struct group_config *config = section->values;
    if (section_text(section, "lmr_role"))
        return config->call.lmr.role == LMR_SERVING;
    return *config->sip.lmr_home ||
           (!rfss_has_group(&sip_configuration(board->sip)->rfss, &config->call.lmr) &&
            roster_rfss_for(board->sip, config));
}

/* Returns why SIP cannot set up its calls, or NULL. */
static const char *place(struct talkgroup *group)
{
    const struct switchboard *board = group->board;
    const struct call_config *call = &group->config->call;
    struct talkgroup_side *mcptt = &group->sides[SIDE_MCPTT], *lmr = &group->sides[SIDE_LMR];
    mcptt->fixed = call->mcptt.local.port;
    lmr->fixed = call->lmr.local.port;
    snprintf(group->mcptt_id, sizeof(group->mcptt_id), "%s", call->mcptt.group_id);
    if (!mcptt->fixed && !group->config->sip.controlling &&
        !(mcptt->owner = sip_server_for(board->sip, group->mcptt_id)))
        return "no [mcptt] server has its domain";
    if (lmr->fixed)
        return NULL;
    if (call->lmr.kind != LMR_P25_ISSI)
        return "only the ISSI has SIP, so its radio side needs addresses";
    snprintf(group->sgid, sizeof(group->sgid), "%05x%03x%04x", call->lmr.wacn & 0xfffff,
             call->lmr.system & 0xfff, call->lmr.group & 0xffff);
    if (is_served(board, group->section) &&
        !(lmr->owner = roster_rfss_for(board->sip, group->config)))
        return "no [rfss] is its home";
    return NULL;
}

static void remove_group(struct talkgroup *group, bool for_good)
{
    struct roster *roster = &group->board->roster;
    if (group->bridge)
        bridge_destroy(group->bridge);
    for (enum side which = 0; which < SIDE_COUNT; which++) {
        struct talkgroup_side *side = &group->sides[which];
        protocols[which]->forget_group(group, for_good && side->standing.accepted);
        timer_stop(&side->standing.timer);
        sip_abandon(side->standing.request);
        for (struct follower *next = TAILQ_FIRST(&side->followers), *old; (old = next);) {
            next = TAILQ_NEXT(old, link);
            free(old);
        }
    }
    if (for_good)
        state_write(daemon_stored_state(group->board->daemon),
                    "DELETE FROM sip_followers WHERE group_id IN (?, ?)",
                    STATE_TEXT(group->mcptt_id), STATE_TEXT(group->sgid));
    tdelete(group->name, &roster->by_name, text_compare);
    roster_unindex(&roster->by_mcptt_id, group->mcptt_id);
    roster_unindex(&roster->by_sgid, group->sgid);
    TAILQ_REMOVE(&roster->groups, group, link);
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

static struct talkgroup describe(struct switchboard *board, const struct group *source)
{
    struct talkgroup group = {.board = board,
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
            standing_wait(group, side, delay);
    bridge_keep_listening(group);
}

/* While it is still the same group it keeps its followers, and any call whose session has outlived
 * the change. */
static void update_group(struct talkgroup *group, const struct group *source)
{
    struct talkgroup next = describe(group->board, source);
    if (next.config->standing || place(&next) || !is_same(group, &next)) {
        remove_group(group, true);
        return;
    }
    if (group->bridge && group->config->sip.chat != next.config->sip.chat)
        bridge_destroy(group->bridge);
    if (group->bridge)
        group->bridge->hang_time = next.config->sip.hang_time;
    section_release(group->section);
    group->section = section_hold(next.section);
    group->config = next.config;
    group->serial = next.serial;
    begin(group, 0);
}

static void add_group(struct switchboard *board, const struct group *source, nanos delay)
{
    struct roster *roster = &board->roster;
    struct talkgroup described = describe(board, source);
    const char *obstacle = place(&described);
    if (!obstacle && (roster_find(board, mcptt_id, described.mcptt_id) ||
                      roster_find(board, sgid, described.sgid)))
        obstacle = "another group has the same identity";
    if (obstacle) {
        log_warning("group %s takes no calls by SIP: %s", source->name, obstacle);
        return;
    }
    struct talkgroup *group = memcpy(memory_zeroed(sizeof(*group)), &described, sizeof(*group));
    section_hold(group->section);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        TAILQ_INIT(&group->sides[side].followers);
        group->sides[side].standing.timer =
            (struct timer){.fire = side == SIDE_MCPTT ? step_mcptt : step_lmr, .context = group};
    }
    TAILQ_INSERT_TAIL(&roster->groups, group, link);
    memory_checked(tsearch(group->name, &roster->by_name, text_compare));
    roster_index(&roster->by_mcptt_id, group->mcptt_id);
    roster_index(&roster->by_sgid, group->sgid);
    begin(group, delay);
}

void roster_follow(struct switchboard *board)
{
    struct roster *roster = &board->roster;
    const struct gateway *gateway = board->daemon->gateway;
    if (roster->last_serial == gateway->last_group_serial &&
        roster->last_count == gateway->group_count)
        return;
    for (struct talkgroup *next = TAILQ_FIRST(&roster->groups), *group; (group = next);) {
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
        if (source->serial > roster->last_serial && !group_configuration(source)->standing &&
            !find_named(roster, source->name))
            add_group(board, source, delay += STANDING_STAGGER);
    roster->last_serial = gateway->last_group_serial;
    roster->last_count = gateway->group_count;
}

bool roster_open(struct switchboard *board, struct error *error)
{
    struct state *state = daemon_stored_state(board->daemon);
    TAILQ_INIT(&board->roster.groups);
    roster_follow(board);
    state_write(state, "DELETE FROM sip_followers WHERE expires < ?", STATE_INTEGER(unix_time()));
    return state_read(state, "SELECT group_id, peer, user, expires FROM sip_followers",
                      restore_follower, board, error);
}

/* Our standings are left as they are, for a restart or for a standby that takes over. */
void roster_close(struct switchboard *board)
{
    for (struct talkgroup *next = TAILQ_FIRST(&board->roster.groups), *group; (group = next);) {
        next = TAILQ_NEXT(group, link);
        remove_group(group, false);
    }
}
