/* What an offer and its answer settle of floor control (TS 24.380 14). */
#include "base/secret.h"
#include "base/util.h"
#include "lib/control/session/private.h"

static void set_ssrc(struct given_ssrc *ssrc, bool given, uint32_t value)
{
    ssrc->given = given;
    ssrc->value = given ? value : 0;
}

static enum floor_role floor_role_of(const struct exchange *exchange)
{
    const struct session *session = exchange->session;
    if (session->base.floor.role == FLOOR_NONE)
        return FLOOR_NONE;
    if (exchange->options.floor_role != FLOOR_NONE)
        return exchange->options.floor_role;
    return exchange->next.floor.role != FLOOR_NONE ? exchange->next.floor.role
                                                   : session->base.floor.role;
}

static bool take_floor(struct exchange *exchange, enum floor_role role)
{
    const struct session *session = exchange->session;
    const struct sdp_floor *theirs = &exchange->theirs.floor;
    const struct floor_config *base = &session->base.floor;
    struct floor_config *floor = &exchange->next.floor;
    /* Only a private call may do without (TS 24.379 11.1.2). */
    if (role != FLOOR_NONE && !theirs->at.port && !session->is_private)
        return refuse(&exchange->result, FLOOR_REQUIRED,
                      "the group has floor control, and the SDP has no m=application for MCPTT");
    floor->role = theirs->at.port ? role : FLOOR_NONE;
    if (floor->role == FLOOR_NONE)
        return true;
    floor->queueing = base->queueing && theirs->queueing;
    floor->max_priority =
        MIN(base->max_priority, theirs->has_priority ? theirs->priority : UINT8_MAX);
    set_ssrc(&floor->send_ssrc, theirs->floor_ssrc.given, theirs->floor_ssrc.value);
    set_ssrc(&floor->receive_ssrc, theirs->floor_ssrc.given, session->floor_ssrc);
    return true;
}

/* An implicit request is not accepted on joining a chat group or a running call (14.3.5). It is
 * granted by a floor message, since the radio system has its say first. */
static void answer_floor(struct exchange *exchange)
{
    const struct session *session = exchange->session;
    const struct sdp_floor *theirs = &exchange->theirs.floor;
    struct floor_config *floor = &exchange->next.floor;
    struct sdp_floor *ours = &exchange->ours.floor;
    *ours = (struct sdp_floor){.at = floor->local,
                               .queueing = floor->queueing,
                               .has_priority = theirs->has_priority && floor->max_priority,
                               .priority = floor->max_priority,
                               .floor_ssrc = floor->receive_ssrc};
    if (floor->role != FLOOR_SERVER || !theirs->implicit_request || session->persistent ||
        session->sides[SIDE_MCPTT].up)
        return;
    uint32_t ssrc;
    secret_random(&ssrc, sizeof(ssrc));
    set_ssrc(&floor->granted_ssrc, true, ssrc);
    ours->implicit_request = floor->implicit_request = true;
    ours->voice_ssrc = floor->granted_ssrc;
}

bool negotiate_floor_answer(struct exchange *exchange)
{
    if (!take_floor(exchange, floor_role_of(exchange)))
        return false;
    if (exchange->next.floor.role != FLOOR_NONE)
        answer_floor(exchange);
    return true;
}

void negotiate_floor_offer(struct exchange *exchange)
{
    const struct session *session = exchange->session;
    struct floor_config *floor = &exchange->next.floor;
    const bool up = session->sides[SIDE_MCPTT].up;
    if (!up || floor->role != FLOOR_NONE)
        floor->role = floor_role_of(exchange);
    if (floor->role == FLOOR_NONE)
        return;
    const bool asks = exchange->options.implicit_request && floor->role == FLOOR_PARTICIPANT && !up;
    exchange->ours.floor = (struct sdp_floor){.at = floor->local,
                                              .queueing = floor->queueing,
                                              .has_priority = floor->max_priority,
                                              .priority = floor->max_priority,
                                              .implicit_request = asks,
                                              .granted = asks,
                                              .floor_ssrc = {true, session->floor_ssrc}};
}

bool negotiate_floor_accept(struct exchange *exchange, const struct sdp_floor *offered)
{
    const struct sdp_floor *theirs = &exchange->theirs.floor;
    struct floor_config *floor = &exchange->next.floor;
    if (!take_floor(exchange, floor->role))
        return false;
    if (!offered->implicit_request || floor->role == FLOOR_NONE)
        return true;
    floor->granted = theirs->granted;
    floor->implicit_request = theirs->implicit_request || theirs->granted;
    set_ssrc(&floor->granted_ssrc, theirs->voice_ssrc.given, theirs->voice_ssrc.value);
    return true;
}
