/* The control service: connect, choose the channel, and keep the connection alive. */
#include "base/util.h"
#include "lib/datapath/lmr/dfsi/dfsi.h"

#define RETRY_AFTER (500 * MILLISECOND)
#define RECONNECT_AFTER (5 * SECOND)

enum message_id {
    MESSAGE_CONNECT = 0,
    MESSAGE_HEARTBEAT = 1,
    MESSAGE_ACKNOWLEDGE = 2,
    MESSAGE_SELECT_CHANNEL = 5,
    MESSAGE_DISCONNECT = 9,
};

enum { RESPONSE_ACCEPTED = 0, RESPONSE_UNSUPPORTED_FUNCTION = 5 };

enum {
    VERSION = 1,
    ATTEMPTS = 3,
    HEARTBEAT_SECONDS = 5,
    MISSED_HEARTBEATS = 2,
    ACKNOWLEDGE_SIZE = 7, /* without its data */
    CONNECT_DATA_SIZE = 3,
};

static void send_message(struct dfsi_leg *dfsi, const uint8_t *message, size_t size)
{
    memcpy(dfsi->leg.ops->packet(&dfsi->control.flow), message, size);
    dfsi->leg.ops->transmit(&dfsi->control.flow, size);
}

static void set_due(struct dfsi_leg *dfsi, nanos due)
{
    dfsi->control.due = due;
    dfsi->leg.ops->wake(&dfsi->leg, due);
}

static void enter(struct dfsi_leg *dfsi, enum dfsi_session session, nanos due)
{
    dfsi->control.session = session;
    dfsi->control.attempts = 0;
    dfsi->control.tag++;
    set_due(dfsi, due);
}

void dfsi_connect(struct dfsi_leg *dfsi, nanos when)
{
    enter(dfsi, DFSI_CONNECTING, when);
}

void dfsi_disconnect(struct dfsi_leg *dfsi)
{
    const uint8_t message[] = {MESSAGE_DISCONNECT, VERSION, ++dfsi->control.tag};
    if (dfsi->control.session != DFSI_CONNECTING)
        send_message(dfsi, message, sizeof(message));
}

static void send_request(struct dfsi_leg *dfsi)
{
    const struct lmr_config *config = &dfsi->leg.config->lmr;
    const uint8_t tag = dfsi->control.tag;
    if (dfsi->control.session == DFSI_SELECTING) {
        const uint8_t select[] = {MESSAGE_SELECT_CHANNEL, VERSION, tag, config->channel,
                                  config->channel};
        send_message(dfsi, select, sizeof(select));
        return;
    }
    uint8_t connect[] = {MESSAGE_CONNECT, VERSION, tag, [9] = HEARTBEAT_SECONDS, HEARTBEAT_SECONDS};
    bytes_put_be16(connect + 3, config->local.port);
    bytes_put_be32(connect + 5, dfsi->rtp.ssrc);
    send_message(dfsi, connect, sizeof(connect));
}

static void fail(struct dfsi_leg *dfsi, nanos retry_at, nanos now)
{
    leg_count(&dfsi->leg, DFSI_CONNECTION_FAILURES, 1);
    dfsi_connect(dfsi, retry_at);
    if (dfsi->leg.outbound) {
        dfsi_end(&dfsi->leg, now);
        dfsi->leg.ops->answer(&dfsi->leg, VERDICT_UNANSWERED, now);
    }
}

void dfsi_tick_control(struct dfsi_leg *dfsi, nanos now)
{
    struct dfsi_control *control = &dfsi->control;
    if (now < control->due) {
        set_due(dfsi, control->due);
    } else if (control->session != DFSI_CONNECTED) {
        if (control->attempts++ == ATTEMPTS) {
            fail(dfsi, now + RECONNECT_AFTER, now);
            return;
        }
        send_request(dfsi);
        set_due(dfsi, now + RETRY_AFTER);
    } else if (now - control->last_heard >
               MISSED_HEARTBEATS * HEARTBEAT_SECONDS * SECOND + SECOND) {
        fail(dfsi, now, now);
    } else {
        send_message(dfsi, (const uint8_t[]){MESSAGE_HEARTBEAT, VERSION}, 2);
        set_due(dfsi, now + HEARTBEAT_SECONDS * SECOND);
    }
}

static enum counter receive_acknowledge(struct dfsi_leg *dfsi, const uint8_t *message, size_t size,
                                        nanos now)
{
    if (size < ACKNOWLEDGE_SIZE || size - ACKNOWLEDGE_SIZE < message[6])
        return DROP_LMR_MALFORMED;
    const bool connecting = dfsi->control.session == DFSI_CONNECTING;
    if (dfsi->control.session == DFSI_CONNECTED || message[4] != dfsi->control.tag ||
        message[2] != (connecting ? MESSAGE_CONNECT : MESSAGE_SELECT_CHANNEL))
        return DROP_LMR_UNEXPECTED;
    if (message[5] != RESPONSE_ACCEPTED) {
        fail(dfsi, now + RECONNECT_AFTER, now);
        return PACKETS_USED;
    }
    const uint8_t *data = message + ACKNOWLEDGE_SIZE;
    if (connecting && message[6] >= CONNECT_DATA_SIZE && bytes_get_be16(data + 1)) {
        dfsi->flow.remote.port = bytes_get_be16(data + 1);
        dfsi->flow.rerouted = true;
    }
    if (connecting && dfsi->leg.config->lmr.channel) {
        enter(dfsi, DFSI_SELECTING, now);
    } else {
        enter(dfsi, DFSI_CONNECTED, now + HEARTBEAT_SECONDS * SECOND);
        leg_count(&dfsi->leg, DFSI_CONNECTIONS, 1);
    }
    return PACKETS_USED;
}

enum counter dfsi_receive_control(struct dfsi_leg *dfsi, const struct datagram *datagram, nanos now)
{
    const uint8_t *message = datagram->payload;
    if (datagram->size < 2 || (message[0] != MESSAGE_HEARTBEAT && datagram->size < 3))
        return DROP_LMR_MALFORMED;
    dfsi->control.last_heard = now;
    if (message[0] == MESSAGE_HEARTBEAT)
        return PACKETS_USED;
    if (message[0] == MESSAGE_ACKNOWLEDGE)
        return receive_acknowledge(dfsi, message, datagram->size, now);

    const bool leaving = message[0] == MESSAGE_DISCONNECT;
    const uint8_t reply[ACKNOWLEDGE_SIZE] = {
        MESSAGE_ACKNOWLEDGE, VERSION,
        message[0],          message[1],
        message[2],          leaving ? RESPONSE_ACCEPTED : RESPONSE_UNSUPPORTED_FUNCTION};
    send_message(dfsi, reply, sizeof(reply));
    if (leaving && dfsi->control.session != DFSI_CONNECTING)
        fail(dfsi, now + RETRY_AFTER, now);
    return leaving ? PACKETS_USED : DROP_LMR_UNSUPPORTED;
}
