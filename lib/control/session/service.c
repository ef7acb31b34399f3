/* The service: it hands sessions their events, and ends those that are forgotten. */
#include "lib/control/session/private.h"

#define SWEEP_INTERVAL (250 * MILLISECOND)

/* At most one thing a sweep, since the listener may delete the session. */
static void sweep_one(struct session *session, nanos now)
{
    const struct gateway *gateway = session_gateway(session);
    const struct calls_config *limits = config_calls(gateway->config);
    if (!session->persistent &&
        now - session->last_activity > (session->call ? limits->idle_time : limits->answer_time)) {
        if (session_is_talking(session)) /* one spurt may outlast the time */
            session->last_activity = now;
        else
            session_end(session, session->call ? SESSION_SILENT : SESSION_UNANSWERED);
        return;
    }
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        const struct session_side *waiting = &session->sides[side];
        if (!waiting->offer || waiting->exchange ||
            now - waiting->offer->began <= limits->answer_time)
            continue;
        session_withdraw(session, side);
        if (!waiting->up) {
            session_announce_side(session, side);
            session_notify(session, (struct session_event){SESSION_EVENT_SIDE_DOWN, side,
                                                           SESSION_UNANSWERED, NULL});
        }
        return;
    }
}

static void tick(void *state)
{
    struct sessions *sessions = state;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    if (now < sessions->next_sweep)
        return;
    sessions->next_sweep = now + SWEEP_INTERVAL;
    for (struct session *session = TAILQ_FIRST(&sessions->all); session;
         session = sessions->next_swept) {
        sessions->next_swept = TAILQ_NEXT(session, link);
        sweep_one(session, now);
    }
    /* Twice, for a message that is still being opened as its time runs out. */
    const nanos kept = 2 * config_calls(sessions->daemon->gateway->config)->key_skew;
    replay_cache_expire(&sessions->replays, (clock_read(CLOCK_REALTIME) - kept) / SECOND);
}

static void follow_groups(void *state)
{
    struct sessions *sessions = state;
    for (struct session *session = TAILQ_FIRST(&sessions->all); session;
         session = sessions->next_swept) {
        sessions->next_swept = TAILQ_NEXT(session, link);
        session_follow_group(session);
    }
}

static void hear_event(void *state, struct live_call *call, const struct call_event *event)
{
    struct session *session = session_find(state, event->call_name);
    if (!session || (call && call != session->call))
        return;
    if (event->kind != EVENT_DROPPING)
        session->last_activity = clock_read(CLOCK_MONOTONIC);
    session_notify(session,
                   (struct session_event){SESSION_EVENT_MEDIA, event->side, SESSION_OK, event});
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct sessions *sessions = state;
    sessions->daemon = daemon;
    TAILQ_INIT(&sessions->all);
    sessions->watcher = (struct group_watcher){.changed = follow_groups, .context = sessions};
    groups_watch(daemon->gateway, &sessions->watcher);
    port_pool_open(&sessions->ports, config_calls(daemon->gateway->config)->ports);
    return true;
}

static void stop(void *state)
{
    struct sessions *sessions = state;
    groups_unwatch(&sessions->watcher);
    while (sessions->count)
        session_end(TAILQ_FIRST(&sessions->all), SESSION_STOPPING);
    port_pool_close(&sessions->ports);
    replay_cache_expire(&sessions->replays, INT64_MAX);
}

static void add_status(void *state, json_t *status)
{
    const struct sessions *sessions = state;
    json_object_set_new(status, "sessions", json_integer((json_int_t)sessions->count));
    json_object_set_new(status, "free_ports", json_integer((json_int_t)sessions->ports.count));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct sessions *sessions = state;
    metrics_single(metrics, "sessions", "Calls that SDP has set up, or is setting up.",
                   (double)sessions->count);
    metrics_single(metrics, "sessions_total", "Calls that SDP has begun to set up.",
                   (double)sessions->created);
    metrics_single(metrics, "free_ports", "Ports of [calls] that no session has.",
                   (double)sessions->ports.count);
    metrics_family(metrics, "session_refusals_total", "Offers and answers that were refused.");
    for (unsigned cause = SESSION_OK + 1; cause < SESSION_UNANSWERED; cause++)
        metrics_sample(metrics, (double)sessions->refusals[cause], "cause",
                       session_cause_name(cause), NULL);
}

const struct service session_service = {
    .size = sizeof(struct sessions),
    .start = start,
    .stop = stop,
    .event = hear_event,
    .tick = tick,
    .status = add_status,
    .metrics = add_metrics,
};
