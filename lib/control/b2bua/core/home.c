/* A home's serving RFSSs. They share the session's one radio side and its port, so the session
 * settles that with the first of them, and each has its own SDP from here. */
#include "base/memory.h"
#include "lib/control/b2bua/core/call.h"
#include "lib/control/config/node.h"

static const struct lmr_config *radio_side(const struct b2bua_call *call)
{
    return &session_configuration(call->session)->lmr;
}

/* For free. */
static char *write_sdp(const struct b2bua_leg *leg, struct endpoint at)
{
    const bool agreed = *leg->codec;
    struct sdp_description sdp = {
        .voice = at,
        .sends = true,
        .receives = true,
        .format_count = 1,
        .formats = {{agreed ? leg->link.payload_type : radio_side(leg->call)->payload_type,
                     SDP_IMBE_NAME, SDP_LMR_CLOCK, ""}},
        .id = at.port + 1,
        .version = leg->sdp_version,
        .subject = "TIA-P25-Groupcall",
    };
    if (agreed)
        memcpy(sdp.formats[0].name, leg->codec, sizeof(leg->codec));
    return sdp_write(&sdp);
}

static bool choose_format(struct b2bua_leg *leg, const struct sdp_description *theirs)
{
    for (unsigned i = 0; i < theirs->format_count; i++) {
        const struct sdp_format *format = &theirs->formats[i];
        if (!sdp_format_is(format, SDP_IMBE_NAME, SDP_LMR_CLOCK))
            continue;
        memcpy(leg->codec, format->name, sizeof(leg->codec));
        leg->link.payload_type = format->payload_type;
        return true;
    }
    return false;
}

/* Port 0 drops the flow, and keeps the dialog. */
static enum session_cause read_link(struct b2bua_leg *leg, const struct sip_part *sdp,
                                    struct error *error)
{
    struct sdp_description theirs;
    if (!sdp_read(sdp->octets, sdp->size, &theirs, error))
        return sdp->size > SDP_MAX_SIZE ? SESSION_SDP_TOO_LARGE : SESSION_BAD_SDP;
    free(theirs.key_message);
    const struct config *config = leg->call->b2bua->daemon->gateway->config;
    if (theirs.voice.port &&
        !plane_config_check_flow(&config_node(config)->plane, &radio_side(leg->call)->local,
                                 &theirs.voice, error))
        return SESSION_BAD_ADDRESS;
    if (theirs.voice.port && (theirs.secure || !choose_format(leg, &theirs))) {
        error_set(error, "the SDP has no " SDP_IMBE_NAME "/%d over RTP/AVP", SDP_LMR_CLOCK);
        return SESSION_NO_CODEC;
    }
    leg->sdp_version += !theirs.voice.port != !leg->link.remote.port;
    leg->link.remote = theirs.voice;
    return SESSION_OK;
}

void b2bua_home_begin_step(struct b2bua_leg *leg, const struct sip_part *sdp)
{
    struct session_result result = {0};
    if (leg->step != STEP_MAKE_OFFER)
        result.cause = read_link(leg, sdp, &result.error);
    if (result.cause == SESSION_OK)
        b2bua_call_review(leg->call);
    else
        b2bua_leg_finish_step(leg, &result);
}

static void finish_session_step(void *context, struct session *session, enum side side,
                                const struct session_result *result)
{
    struct b2bua_call *call = context;
    call->stepping = false;
    FOR_EACH_LEG (leg, call)
        if (result->cause != SESSION_OK && leg->side == SIDE_LMR)
            b2bua_leg_release(leg, result->error.text);
    b2bua_call_review(call);
}

/* A call that has only the peer that the session knows is spared the memory for more. */
static void apply_links(struct b2bua_call *call)
{
    struct branch_peer links[LEG_MAX_BRANCHES];
    unsigned count = 0;
    FOR_EACH_LEG (leg, call)
        if (leg->link.remote.port && count < LEG_MAX_BRANCHES)
            links[count++] = leg->link;
    const struct live_call *live = session_call(call->session);
    const struct lmr_config *known = radio_side(call);
    if (!live || (call->branched != live->serial &&
                  (count ? count == 1 && endpoint_equal(&links->remote, &known->remote) &&
                               links->payload_type == known->payload_type
                         : !known->remote.port)))
        return;
    struct error error;
    call->branched = live->serial;
    if (!plane_branch(call->b2bua->daemon->gateway->plane, live->call, links, count, &error))
        log_warning("call %s: %s", live->name, error.text);
}

/* True while the session has more to do. */
static bool bring_side_up(struct b2bua_call *call)
{
    const enum session_side_state state = session_side_state(call->session, SIDE_LMR);
    if (!call->stepping && state == SESSION_SIDE_DOWN) {
        call->stepping = true;
        session_make_offer(call->session, SIDE_LMR, NULL, finish_session_step, call);
    }
    FOR_EACH_LEG (leg, call) {
        if (call->stepping || state != SESSION_SIDE_OFFERED || !leg->link.remote.port)
            continue;
        char *sdp = write_sdp(leg, leg->link.remote);
        call->stepping = true;
        session_take_answer(call->session, SIDE_LMR, sdp, strlen(sdp), finish_session_step, call);
        free(sdp);
    }
    return call->stepping;
}

void b2bua_home_advance(struct b2bua_call *call)
{
    if (!b2bua_call_find_leg(call, SIDE_LMR, NULL)) {
        call->stepping = false;
        session_release(call->session, SIDE_LMR);
        apply_links(call);
        return;
    }
    if (bring_side_up(call))
        return;
    apply_links(call);
    FOR_EACH_LEG (leg, call) {
        if (leg->side != SIDE_LMR || leg->step == STEP_NONE)
            continue;
        struct endpoint ours = radio_side(call)->local;
        if (leg->step == STEP_TAKE_OFFER && !leg->link.remote.port)
            ours.port = 0;
        char *sdp = write_sdp(leg, ours);
        b2bua_leg_finish_step(leg, &(struct session_result){.sdp = sdp});
        free(sdp);
    }
}
