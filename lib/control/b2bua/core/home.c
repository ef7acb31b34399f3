/* A home's serving RFSSs. They share the session's one radio side and its port, so the session
 * settles that with the first of them, and each has its own SDP from here. */
#include "base/memory.h"
#include "lib/control/b2bua/core/call.h"
#include "lib/control/config/node.h"

static const struct lmr_config *radio_side(const struct bridge *bridge)
{
    return &session_configuration(bridge->session)->lmr;
}

/* For free. */
static char *write_sdp(const struct party *party, struct endpoint at)
{
    const bool agreed = *party->codec;
    struct sdp_description sdp = {
        .voice = at,
        .sends = true,
        .receives = true,
        .format_count = 1,
        .formats = {{agreed ? party->link.payload_type : radio_side(party->bridge)->payload_type,
                     SDP_IMBE_NAME, SDP_LMR_CLOCK, ""}},
        .id = at.port + 1,
        .version = party->sdp_version,
        .subject = "TIA-P25-Groupcall",
    };
    if (agreed)
        memcpy(sdp.formats[0].name, party->codec, sizeof(party->codec));
    return sdp_write(&sdp);
}

static bool choose_format(struct party *party, const struct sdp_description *theirs)
{
    for (unsigned i = 0; i < theirs->format_count; i++) {
        const struct sdp_format *format = &theirs->formats[i];
        if (!sdp_format_is(format, SDP_IMBE_NAME, SDP_LMR_CLOCK))
            continue;
        memcpy(party->codec, format->name, sizeof(party->codec));
        party->link.payload_type = format->payload_type;
        return true;
    }
    return false;
}

/* Port 0 drops the flow, and keeps the dialog. */
static enum session_cause read_link(struct party *party, const struct sip_part *sdp,
                                    struct error *error)
{
    struct sdp_description theirs;
    if (!sdp_read(sdp->octets, sdp->size, &theirs, error))
        return sdp->size > SDP_MAX_SIZE ? SESSION_SDP_TOO_LARGE : SESSION_BAD_SDP;
    free(theirs.key_message);
    const struct config *config = party->bridge->board->daemon->gateway->config;
    if (theirs.voice.port &&
        !plane_config_check_flow(&config_node(config)->plane, &radio_side(party->bridge)->local,
                                 &theirs.voice, error))
        return SESSION_BAD_ADDRESS;
    if (theirs.voice.port && (theirs.secure || !choose_format(party, &theirs))) {
        error_set(error, "the SDP has no " SDP_IMBE_NAME "/%d over RTP/AVP", SDP_LMR_CLOCK);
        return SESSION_NO_CODEC;
    }
    party->sdp_version += !theirs.voice.port != !party->link.remote.port;
    party->link.remote = theirs.voice;
    return SESSION_OK;
}

void home_begin_step(struct party *party, const struct sip_part *sdp)
{
    struct session_result result = {0};
    if (party->step != STEP_MAKE_OFFER)
        result.cause = read_link(party, sdp, &result.error);
    if (result.cause == SESSION_OK)
        bridge_review(party->bridge);
    else
        party_finish_step(party, &result);
}

static void finish_session_step(void *context, struct session *session, enum side side,
                                const struct session_result *result)
{
    struct bridge *bridge = context;
    bridge->stepping = false;
    FOR_EACH_PARTY (party, bridge)
        if (result->cause != SESSION_OK && party->side == SIDE_LMR)
            party_leave(party, result->error.text);
    bridge_review(bridge);
}

/* A call that has only the peer that the session knows is spared the memory for more. */
static void apply_links(struct bridge *bridge)
{
    struct branch_peer links[LEG_MAX_BRANCHES];
    unsigned count = 0;
    FOR_EACH_PARTY (party, bridge)
        if (party->link.remote.port && count < LEG_MAX_BRANCHES)
            links[count++] = party->link;
    const struct live_call *call = session_call(bridge->session);
    const struct lmr_config *known = radio_side(bridge);
    if (!call || (bridge->branched != call->serial &&
                  (count ? count == 1 && endpoint_equal(&links->remote, &known->remote) &&
                               links->payload_type == known->payload_type
                         : !known->remote.port)))
        return;
    struct error error;
    bridge->branched = call->serial;
    if (!plane_branch(bridge->board->daemon->gateway->plane, call->call, links, count, &error))
        log_warning("call %s: %s", call->name, error.text);
}

/* True while the session has more to do. */
static bool bring_side_up(struct bridge *bridge)
{
    const enum session_side_state state = session_side_state(bridge->session, SIDE_LMR);
    if (!bridge->stepping && state == SESSION_SIDE_DOWN) {
        bridge->stepping = true;
        session_make_offer(bridge->session, SIDE_LMR, NULL, finish_session_step, bridge);
    }
    FOR_EACH_PARTY (party, bridge) {
        if (bridge->stepping || state != SESSION_SIDE_OFFERED || !party->link.remote.port)
            continue;
        char *sdp = write_sdp(party, party->link.remote);
        bridge->stepping = true;
        session_take_answer(bridge->session, SIDE_LMR, sdp, strlen(sdp), finish_session_step,
                            bridge);
        free(sdp);
    }
    return bridge->stepping;
}

void home_advance(struct bridge *bridge)
{
    if (!bridge_find_party(bridge, SIDE_LMR, NULL)) {
        bridge->stepping = false;
        session_release(bridge->session, SIDE_LMR);
        apply_links(bridge);
        return;
    }
    if (bring_side_up(bridge))
        return;
    apply_links(bridge);
    FOR_EACH_PARTY (party, bridge) {
        if (party->side != SIDE_LMR || party->step == STEP_NONE)
            continue;
        struct endpoint ours = radio_side(bridge)->local;
        if (party->step == STEP_TAKE_OFFER && !party->link.remote.port)
            ours.port = 0;
        char *sdp = write_sdp(party, ours);
        party_finish_step(party, &(struct session_result){.sdp = sdp});
        free(sdp);
    }
}
