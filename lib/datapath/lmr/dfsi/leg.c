#include "base/prefetch.h"
#include "lib/datapath/lmr/dfsi/dfsi.h"
#include "lib/datapath/lmr/lmr.h"
#include "lib/datapath/lmr/source.h"

#define FIRST_CONNECT_AFTER (100 * MILLISECOND) /* lets the next hop be resolved */

enum { DSCP_AF41 = 34 };

static bool is_managed(const struct dfsi_leg *dfsi)
{
    return dfsi->control.session != DFSI_UNMANAGED;
}

static bool dfsi_open(struct leg *leg, struct error *error)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    const struct lmr_config *config = &leg->config->lmr;
    leg->hang = NEVER; /* voice may be held for its encryption sync, so the leg keeps the time */
    leg->signals_end = true;
    leg_add_flow(leg, &dfsi->flow, config->local, config->remote);
    if (!config->control_local.port != !config->control_remote.port)
        return failure(error, "the DFSI's control service needs a local and a remote address");
    if (config->control_local.port) {
        leg_add_flow(leg, &dfsi->control.flow, config->control_local, config->control_remote);
        dfsi->control.flow.dscp = DSCP_AF41;
        dfsi->control.session = DFSI_CONNECTING;
    }
    return true;
}

static void dfsi_start(struct leg *leg, nanos now)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    dfsi->rtp = (struct rtp_header){.ssrc = (uint32_t)leg_random(leg),
                                    .timestamp = (uint32_t)leg_random(leg),
                                    .sequence = (uint16_t)leg_random(leg),
                                    .payload_type = leg->config->lmr.payload_type};
    dfsi->control.tag = (uint8_t)leg_random(leg);
    if (is_managed(dfsi))
        dfsi_connect(dfsi, now + FIRST_CONNECT_AFTER);
}

static void dfsi_stop(struct leg *leg, nanos now)
{
    if (is_managed(dfsi_of(leg)))
        dfsi_disconnect(dfsi_of(leg));
}

static void dfsi_tick(struct leg *leg, nanos now)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    dfsi_tick_inbound(dfsi, now);
    dfsi_tick_outbound(dfsi, now);
    if (is_managed(dfsi))
        dfsi_tick_control(dfsi, now);
}

static enum counter dfsi_receive(struct leg *leg, const struct datagram *datagram, nanos now)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    if (datagram->flow == &dfsi->flow)
        return lmr_is_from_peer(&dfsi->flow, datagram, &dfsi->port_known_until, now)
                   ? dfsi_receive_voice(dfsi, datagram, now)
                   : DROP_WRONG_SOURCE;
    return ip_equal(&datagram->source, &datagram->flow->remote.ip)
               ? dfsi_receive_control(dfsi, datagram, now)
               : DROP_WRONG_SOURCE;
}

static void dfsi_prefetch(const struct leg *leg, bool sending)
{
    const struct dfsi_leg *dfsi = dfsi_of(leg);
    prefetch_between(dfsi, sending ? (const void *)dfsi->sender.next_keystream : &dfsi->out);
    if (!sending)
        prefetch_between(&dfsi->in, dfsi->receiver.held);
}

const struct leg_type dfsi_leg = {
    .name = "p25-dfsi",
    .format = FORMAT_IMBE,
    .passed = &p25_passed_format,
    .end_to_end = &p25_end_to_end_format,
    .size = sizeof(struct dfsi_leg),
    .prefetch = dfsi_prefetch,
    .open = dfsi_open,
    .start = dfsi_start,
    .stop = dfsi_stop,
    .tick = dfsi_tick,
    .receive = dfsi_receive,
    .begin = dfsi_begin,
    .rename = dfsi_rename,
    .send = dfsi_send_frame,
    .may_end = dfsi_may_end,
    .end = dfsi_end,
};
