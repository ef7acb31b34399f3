/* A session follows the changes to its group's settings, or ends if its peers agreed to something
 * that the group no longer allows. */
#include "base/log.h"
#include "base/util.h"
#include "lib/control/session/private.h"

struct group_change {
    struct session *session;
    const struct group_config *old, *next;
};

#define DIFFERS(change, member)                                                                    \
    (memcmp(&(change)->old->member, &(change)->next->member, sizeof((change)->old->member)) != 0)

/* Whether SDP has passed with that side's peer, or is about to. */
static bool has_terms(const struct session *session, enum side which)
{
    const struct session_side *side = &session->sides[which];
    return !side->fixed && (side->up || side->offer || side->exchange);
}

static bool allows(const struct group_config *group, enum carriage least, enum carriage most)
{
    return least >= group->call.carriage &&
           !(most == CARRY_END_TO_END && group->policy.forbid_e2ee);
}

static bool allows_exchange(const struct group_config *group, const struct exchange *exchange)
{
    return !exchange || allows(group, exchange->next.carriage,
                               MAX(exchange->next.carriage, exchange->options.carriage));
}

static bool allows_carriage(const struct group_config *group, const struct session *session)
{
    const struct session_side *side = &session->sides[SIDE_MCPTT];
    return (!side->up || allows(group, session->agreed.carriage, session->agreed.carriage)) &&
           allows_exchange(group, side->offer) && allows_exchange(group, side->exchange);
}

/* Each of these three names a setting whose change the call cannot outlive, or returns NULL. */

static const char *obstacle_in_shape(const struct group_change *change)
{
    const struct call_config *old = &change->old->call, *next = &change->next->call;
    if (old->lmr.kind != next->lmr.kind)
        return "lmr";
    if (old->floor.role != next->floor.role)
        return "floor";
    if (change->session->is_private)
        return NULL;
    if (!old->mcptt.local.port != !next->mcptt.local.port)
        return "mcptt_local";
    return !old->lmr.local.port != !next->lmr.local.port ? "lmr_local" : NULL;
}

static const char *obstacle_in_mcptt_terms(const struct group_change *change)
{
    const struct session *session = change->session;
    const struct group_config *next = change->next;
    if (!has_terms(session, SIDE_MCPTT))
        return NULL;
    if (!session->is_private && DIFFERS(change, call.mcptt.group_id))
        return "mcptt_id";
    /* With that profile the same SDP serves for SRTP, but a private call would lack its key. */
    const bool same_sdp = next->policy.plain_profile && !next->call.mcptt.clear;
    if (DIFFERS(change, call.mcptt.clear) && (session->is_private || !same_sdp))
        return "mcptt_clear";
    if (session->is_private && !next->call.mcptt.clear && DIFFERS(change, policy.kms))
        return "mcptt_kms";
    if (allows_carriage(next, session))
        return NULL;
    return next->call.carriage > change->old->call.carriage ? "carriage" : "e2ee";
}

static const char *obstacle_in_lmr_terms(const struct group_change *change)
{
    const struct lmr_config *old = &change->old->call.lmr, *next = &change->next->call.lmr;
    if (!has_terms(change->session, SIDE_LMR))
        return NULL;
    if (old->wacn != next->wacn || old->system != next->system ||
        (old->group != next->group && !change->session->is_private))
        return "lmr_group";
    /* SDP says whether there is SRTP, but nothing of P25's encryption. */
    const bool srtp = group_lmr_key_type(&change->next->call) == &srtp_section;
    return srtp && !*old->key != !*next->key ? "lmr_key" : NULL;
}

/* Where a session has its own value in place of the group's. */
enum {
    IF_PRIVATE = 1 << 0,
    IF_MCPTT_UNFIXED = 1 << 1,
    IF_LMR_UNFIXED = 1 << 2,
    IF_ROLE_GIVEN = 1 << 3,
    /* These keep what was agreed, and give the group's to whoever is set up later. */
    IF_MCPTT_TERMS = 1 << 4,
    IF_LMR_TERMS = 1 << 5,
};

struct member {
    size_t offset, size;
    unsigned own;
};

#define MEMBER(name, own)                                                                          \
    {                                                                                              \
        offsetof(struct call_config, name), sizeof(((struct call_config *)0)->name), own           \
    }

/* Any other setting takes effect at once. This also lists what settings fill only indirectly. */
static const struct member members[] = {
    MEMBER(mcptt.group_id, IF_PRIVATE),
    MEMBER(mcptt.talker, IF_PRIVATE),
    MEMBER(mcptt.mki_size, IF_PRIVATE),
    MEMBER(mcptt.roc_trailer, IF_PRIVATE),
    MEMBER(floor.user_id, IF_PRIVATE),
    MEMBER(mcptt.local, IF_MCPTT_UNFIXED),
    MEMBER(mcptt.remote, IF_MCPTT_UNFIXED),
    MEMBER(floor.local, IF_MCPTT_UNFIXED),
    MEMBER(floor.remote, IF_MCPTT_UNFIXED),
    MEMBER(lmr.local, IF_LMR_UNFIXED),
    MEMBER(lmr.remote, IF_LMR_UNFIXED),
    MEMBER(lmr.role, IF_PRIVATE | IF_ROLE_GIVEN),
    MEMBER(mcptt.payload_type, IF_MCPTT_TERMS),
    MEMBER(mcptt.octet_aligned, IF_MCPTT_TERMS),
    MEMBER(mcptt.mode_set, IF_MCPTT_TERMS),
    MEMBER(floor.queueing, IF_MCPTT_TERMS),
    MEMBER(floor.max_priority, IF_MCPTT_TERMS),
    MEMBER(carriage, IF_MCPTT_TERMS),
    MEMBER(lmr.payload_type, IF_LMR_TERMS),
    MEMBER(lmr.frames_per_packet, IF_LMR_TERMS),
    MEMBER(lmr.wacn, 0),
    MEMBER(lmr.system, 0),
    MEMBER(lmr.group, 0),
};

static unsigned circumstances(const struct session *session)
{
    const bool lmr_fixed = session->sides[SIDE_LMR].fixed;
    return (session->is_private ? IF_PRIVATE : 0) |
           (session->sides[SIDE_MCPTT].fixed ? 0 : IF_MCPTT_UNFIXED) |
           (lmr_fixed ? 0 : IF_LMR_UNFIXED) |
           (session->settings_given && !lmr_fixed ? IF_ROLE_GIVEN : 0) |
           (has_terms(session, SIDE_MCPTT) ? IF_MCPTT_TERMS : 0) |
           (has_terms(session, SIDE_LMR) ? IF_LMR_TERMS : 0);
}

static bool is_listed(size_t offset)
{
    for (size_t i = 0; i < ARRAY_SIZE(members); i++)
        if (members[i].offset == offset)
            return true;
    return false;
}

static void carry_member(const struct group_change *change, struct member member, unsigned own,
                         struct call_config *config)
{
    const char *old = (const char *)&change->old->call + member.offset,
               *next = (const char *)&change->next->call + member.offset;
    if (!(member.own & own) && memcmp(old, next, member.size) != 0)
        memcpy((char *)config + member.offset, next, member.size);
}

/* Copies each value that has changed, but for those that `own` makes the session's. It goes by the
 * group's table of settings, so that a new setting cannot be forgotten here. */
static void carry(const struct group_change *change, unsigned own, struct call_config *config)
{
    _Static_assert(offsetof(struct group_config, call) == 0, "the two have the same offsets");
    for (size_t i = 0; i < ARRAY_SIZE(members); i++)
        carry_member(change, members[i], own, config);
    for (const struct setting *setting = group_section.settings; setting->name; setting++)
        if (setting->offset < sizeof(*config) && !is_listed(setting->offset))
            carry_member(change, (struct member){setting->offset, setting->size, 0}, own, config);
}

static bool take_change(const struct group_change *change, struct session_result *result)
{
    struct session *session = change->session;
    const unsigned own = circumstances(session);
    session->policy = change->next->policy;
    carry(change, own & ~(IF_MCPTT_TERMS | IF_LMR_TERMS), &session->base);
    struct exchange *exchange;
    LIST_FOREACH (exchange, &session->exchanges, link)
        carry(change, own, &exchange->next);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        if (session->sides[side].offer)
            carry(change, own, &session->sides[side].offer->next);
    struct call_config config;
    memcpy(&config, &session->agreed, sizeof(config));
    carry(change, own, &config);
    return media_apply(session, &config, result);
}

static void follow_change(const struct group_change *change)
{
    struct session *session = change->session;
    struct session_result result;
    const char *obstacle = obstacle_in_shape(change);
    if (!obstacle)
        obstacle = obstacle_in_mcptt_terms(change);
    if (!obstacle)
        obstacle = obstacle_in_lmr_terms(change);
    if (obstacle) {
        log_info("call %s: it cannot go on under the new %s of group %s", session->name, obstacle,
                 session->group->name);
    } else if (take_change(change, &result)) {
        session_notify(session, (struct session_event){.kind = SESSION_EVENT_CHANGED});
        return;
    } else {
        log_warning("call %s: %s", session->name, result.error.text);
    }
    session_end(session, SESSION_GROUP_CHANGED);
}

void session_follow_group(struct session *session)
{
    struct section *old = session->group;
    if (!old)
        return;
    const struct group *group = groups_find(session_gateway(session), old->name);
    if (!group) {
        session_end(session, SESSION_UNKNOWN_GROUP);
        return;
    }
    session->group = section_hold(group->section);
    if (section_difference(old, group->section))
        follow_change(&(struct group_change){session, old->values, group->section->values});
    section_release(old);
}
