/* A session's ports and addresses, and its call on the media plane. */
#include "base/memory.h"
#include "lib/control/config/node.h"
#include "lib/control/gateway/renaming.h"
#include "lib/control/session/private.h"

static const struct plane_config *plane_of(const struct session *session)
{
    return &config_node(session_gateway(session)->config)->plane;
}

static const struct ip_address *configured_address(const struct session *session, enum side side)
{
    const struct ip_address *ip = &config_calls(session_gateway(session)->config)->addresses[side];
    return net_is_host_address(ip) ? ip : NULL;
}

static uint64_t port_user(const struct session *session)
{
    return session->is_private
               ? port_user_of_private_call(session->mcptt_user, session->base.lmr.called_unit)
               : port_user_of_group(&session->base);
}

static bool take_port(struct session *session, unsigned which, struct endpoint *local,
                      struct session_result *result)
{
    const struct ip_address *ip =
        configured_address(session, which == PORT_FLOOR ? SIDE_MCPTT : which);
    local->ip = ip ? *ip : plane_of(session)->ports[0].addresses[0].ip;
    local->port = port_pool_take(&session->sessions->ports, session_gateway(session),
                                 port_user(session), clock_read(CLOCK_MONOTONIC));
    session->ports[which] = local->port;
    return local->port || refuse(result, NO_PORTS, "every port of [calls] ports is in use");
}

bool media_open(struct session *session, struct session_result *result)
{
    struct call_config *base = &session->base;
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        base->down[side] = !session->sides[side].fixed;
        if (base->down[side] && !take_port(session, side, local_of(base, side), result))
            return false;
    }
    if (base->down[SIDE_MCPTT] && base->floor.role != FLOOR_NONE) {
        base->floor.remote = (struct endpoint){0};
        if (!take_port(session, PORT_FLOOR, &base->floor.local, result))
            return false;
    }
    return media_apply(session, base, result);
}

void media_close(struct session *session)
{
    if (session->call)
        calls_remove(session_gateway(session), session->call);
    for (unsigned i = 0; i < SESSION_PORTS; i++)
        port_pool_return(&session->sessions->ports, session->ports[i], clock_read(CLOCK_MONOTONIC));
}

static bool reaches(const struct session *session, const struct ip_address *ours,
                    const struct endpoint *peer, struct error *why)
{
    return plane_config_check_flow(plane_of(session), &(struct endpoint){*ours, 1}, peer, why);
}

/* The configured address, or else one on the peer's subnet, or else any with a route. */
static const struct ip_address *address_toward(const struct session *session, enum side side,
                                               const struct endpoint *peer)
{
    const struct ip_address *chosen = configured_address(session, side);
    if (chosen && ip_is_v4(chosen) == ip_is_v4(&peer->ip))
        return chosen;
    chosen = NULL;
    const struct plane_config *plane = plane_of(session);
    for (const struct port_config *port = plane->ports; port < plane->ports + plane->port_count;
         port++) {
        if (port_is_on_link(port, &peer->ip))
            return port_source_for(port, &peer->ip);
        const struct ip_address *hop = port_next_hop(port, &peer->ip);
        if (hop && !chosen)
            chosen = port_source_for(port, hop);
    }
    return chosen;
}

static bool meet(struct exchange *exchange, struct endpoint *local, const struct endpoint *peer)
{
    const struct session *session = exchange->session;
    struct error *error = &exchange->result.error;
    const bool settled =
        session->sides[exchange->side].up && reaches(session, &local->ip, peer, error);
    const struct ip_address *ours = address_toward(session, exchange->side, peer);
    if (exchange->kind == TAKE_OFFER && !settled && peer->port && ours)
        local->ip = *ours;
    if (reaches(session, &local->ip, peer, error))
        return true;
    exchange->result.cause = SESSION_BAD_ADDRESS;
    return false;
}

bool media_meet_peer(struct exchange *exchange)
{
    const struct sdp_description *theirs = &exchange->theirs;
    struct call_config *next = &exchange->next;
    struct endpoint *remote = remote_of(next, exchange->side);
    *remote = theirs->voice;
    if (!theirs->receives && !net_is_host_address(&remote->ip))
        remote->port = 0;
    if (!meet(exchange, local_of(next, exchange->side), remote))
        return false;
    if (!theirs->receives)
        remote->port = 0;
    next->down[exchange->side] = !theirs->voice.port || (!theirs->sends && !theirs->receives);
    if (exchange->side == SIDE_LMR || !exchange->session->ports[PORT_FLOOR])
        return true;
    const bool held = !remote->port && !net_is_host_address(&theirs->floor.at.ip);
    next->floor.remote = held ? (struct endpoint){0} : theirs->floor.at;
    return meet(exchange, &next->floor.local, &next->floor.remote);
}

bool media_is_protected(const struct session *session, enum side side)
{
    const struct call_config *base = &session->base;
    if (side == SIDE_LMR)
        return *base->lmr.key && group_lmr_key_type(base) == &srtp_section;
    struct key_table *table = session_gateway(session)->context.keys;
    struct group_keys *keys = memory_checked(key_table_hold_group(table, base->mcptt.group_id));
    const bool clear = base->mcptt.clear || group_keys_clear(keys);
    key_table_release_group(table, keys);
    return !clear;
}

static bool can_redirect(const struct session *session, const struct call_config *new)
{
    struct call_config redirected;
    memcpy(&redirected, &session->agreed, sizeof(redirected));
    renaming_apply(session->call->keys, &redirected, new);
    redirected.mcptt.remote = new->mcptt.remote;
    redirected.floor.remote = new->floor.remote;
    redirected.lmr.remote = new->lmr.remote;
    memcpy(redirected.down, new->down, sizeof(new->down));
    /* At worst, padding that differs has the call replaced. */
    return !memcmp((const char *)&redirected, (const char *)new, sizeof(redirected));
}

static bool replace_call(struct session *session, const struct call_config *config,
                         struct error *error)
{
    struct gateway *gateway = session_gateway(session);
    struct call_config starting = *config;
    starting.mcptt.pck_unused = config->mcptt.pck_role != PCK_NONE && !session->has_run &&
                                config->mcptt.roc_trailer == ROC_TRAILER_NONE;
    struct live_call *call = calls_prepare(gateway, &starting, session->origin, session, error);
    if (!call)
        return false;
    if (!calls_change(gateway, &session->call, session->call != NULL, &call, 1, error)) {
        calls_discard(gateway, call);
        return false;
    }
    session->call = call;
    session->has_run = true;
    return true;
}

bool media_apply(struct session *session, const struct call_config *config,
                 struct session_result *result)
{
    struct gateway *gateway = session_gateway(session);
    struct call_config *agreed = &session->agreed;
    const unsigned down = config->down[SIDE_MCPTT] + config->down[SIDE_LMR];
    const bool runs = down == 0 || (down == 1 && (session->call || session->persistent));
    if (!runs) {
        if (session->call)
            calls_remove(gateway, session->call);
        session->call = NULL;
    } else if (session->call && can_redirect(session, config)) {
        plane_redirect_call(gateway->plane, session->call->call, config);
    } else if (!replace_call(session, config, &result->error)) {
        result->cause = SESSION_MEDIA_FAILED;
        return false;
    }
    memcpy(agreed, config, sizeof(*agreed));
    if (runs) { /* a request that came with the set-up counts once */
        agreed->floor.implicit_request = agreed->floor.granted = false;
        memset(&agreed->floor.granted_ssrc, 0, sizeof(agreed->floor.granted_ssrc));
    }
    return true;
}
