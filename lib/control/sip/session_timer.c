#include "lib/control/sip/session_timer.h"

enum { LEAST_SECONDS = 90, MOST_SECONDS = 86400, MARGIN_SECONDS = 32 };

static unsigned long preferred(const struct sip_peer *peer)
{
    return peer->config->session_expires / SECOND;
}

static unsigned long shortest(const struct sip_peer *peer)
{
    return MIN(preferred(peer), LEAST_SECONDS);
}

static bool names(const sip_session_expires_t *expires, const char *refresher)
{
    return expires && expires->x_refresher && !strcasecmp(expires->x_refresher, refresher);
}

void session_timer_ask(const struct session_timer *timer, const struct sip_peer *peer,
                       char out[SESSION_TIMER_TEXT_MAX])
{
    const unsigned long seconds = timer->seconds ? timer->seconds : preferred(peer);
    const char *refresher = !timer->seconds ? ""
                            : timer->ours   ? ";refresher=uac"
                                            : ";refresher=uas";
    *out = '\0';
    if (peer->kind == PEER_MCPTT)
        snprintf(out, SESSION_TIMER_TEXT_MAX,
                 "Supported: timer\r\nSession-Expires: %lu%s\r\nMin-SE: %lu\r\n",
                 MAX(seconds, timer->least), refresher, MAX(shortest(peer), timer->least));
}

bool session_timer_is_too_short(const struct sip_incoming *request,
                                char out[SESSION_TIMER_TEXT_MAX])
{
    const sip_session_expires_t *expires = request->message->sip_session_expires;
    snprintf(out, SESSION_TIMER_TEXT_MAX, "Min-SE: %lu\r\n", shortest(request->peer));
    return request->peer->kind == PEER_MCPTT && expires &&
           expires->x_delta < shortest(request->peer);
}

void session_timer_grant(struct session_timer *timer, const struct sip_incoming *request,
                         char out[SESSION_TIMER_TEXT_MAX])
{
    *out = '\0';
    if (request->peer->kind != PEER_MCPTT)
        return;
    const sip_t *message = request->message;
    const sip_session_expires_t *expires = message->sip_session_expires;
    const bool supported = sip_has_feature(message->sip_supported, "timer") ||
                           sip_has_feature(message->sip_require, "timer");
    const unsigned long least = message->sip_min_se ? message->sip_min_se->min_delta : 0;
    const unsigned long wanted = MIN(MAX(preferred(request->peer), least), MOST_SECONDS);
    timer->seconds = expires ? MIN(expires->x_delta, wanted) : wanted;
    timer->ours = !supported || names(expires, "uas");
    snprintf(out, SESSION_TIMER_TEXT_MAX, "%sSession-Expires: %lu;refresher=%s\r\n",
             supported ? "Require: timer\r\n" : "", timer->seconds, timer->ours ? "uas" : "uac");
}

/* A peer that has no timers is refreshed all the same, which shows if it has gone. */
void session_timer_take_response(struct session_timer *timer, const struct sip_peer *peer,
                                 int status, const sip_t *response)
{
    if (status == 422 && response && response->sip_min_se)
        timer->least = MIN(response->sip_min_se->min_delta, MOST_SECONDS);
    if (status / 100 != 2 || peer->kind != PEER_MCPTT)
        return;
    const sip_session_expires_t *expires = response->sip_session_expires;
    timer->seconds = expires ? MIN(expires->x_delta, MOST_SECONDS) : preferred(peer);
    timer->seconds = MAX(timer->seconds, shortest(peer));
    timer->ours = !names(expires, "uas");
}

nanos session_timer_delay(const struct session_timer *timer)
{
    const nanos whole = (nanos)timer->seconds * SECOND;
    return timer->ours ? whole / 2 : whole - MIN(whole / 3, MARGIN_SECONDS * SECOND);
}
