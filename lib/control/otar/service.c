#include "lib/control/config/kms.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/otar/otar.h"

#define SWEEP_PERIOD (100 * MILLISECOND)

struct otar_entity *otar_find_entity(struct otar *otar, const char *name)
{
    for (size_t i = 0; i < otar->entity_count; i++)
        if (!strcmp(otar->entities[i].section->name, name))
            return &otar->entities[i];
    return NULL;
}

struct otar_server *otar_server_for(struct otar *otar, const char *client)
{
    const struct sip_peer *peer = sip_server_for(otar->sip, client);
    for (size_t i = 0; i < otar->server_count; i++)
        if (otar->servers[i].peer == peer)
            return &otar->servers[i];
    return NULL;
}

struct otar_destination *otar_destination_for(struct otar *otar, const struct otar_message *message)
{
    struct otar_entity *entity = otar_find_entity(otar, message->entity);
    if (!entity)
        return NULL;
    if (message->direction == TO_LMR)
        return &entity->destination;
    struct otar_server *server = otar_server_for(otar, message->client);
    return server ? &server->destination : NULL;
}

void otar_heard_from(struct otar *otar, const char *client)
{
    for (size_t i = 0; i < otar->entity_count; i++)
        otar_queue_wake_client(&otar->queue, otar->entities[i].section->name, client);
}

static void take_event(void *state, struct live_call *call, const struct call_event *event)
{
    if (event->side == SIDE_MCPTT && *event->talker.uri &&
        (event->kind == EVENT_SPURT_BEGAN || event->kind == EVENT_TALKER_NAMED))
        otar_heard_from(state, event->talker.uri);
}

static void peer_changed(void *context, struct sip_peer *peer)
{
    struct otar *otar = context;
    if (peer->lost || peer->kind != PEER_MCPTT)
        return;
    struct otar_message *message;
    TAILQ_FOREACH (message, &otar->queue.messages, link)
        if (message->direction == TO_MCPTT && sip_server_for(otar->sip, message->client) == peer)
            otar_queue_wake(message);
}

/* Ends the messages that have expired, and the back-offs that are over. */
static void sweep(struct otar *otar, nanos now)
{
    const nanos wall_time = clock_read(CLOCK_REALTIME);
    struct otar_message *message;
    TAILQ_FOREACH (message, &otar->queue.messages, link) {
        const nanos backoff_end = otar_queue_backoff_end(message);
        if (message->stage == STAGE_WAITING && wall_time >= message->expires)
            otar_finish(otar, message, RESULT_EXPIRED, NULL);
        else if (backoff_end && now >= backoff_end)
            otar_queue_wake(message);
    }
    otar->next_sweep = now + SWEEP_PERIOD;
}

static void tick(void *state)
{
    struct otar *otar = state;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    if (now >= otar->next_sweep)
        sweep(otar, now);
    for (size_t i = 0; i < otar->server_count && !otar->daemon->stopping; i++)
        otar_send_to_server(&otar->servers[i]);
    for (size_t i = 0; i < otar->entity_count; i++)
        (otar_entity_is_kmf(&otar->entities[i]) ? kmf_tick : otar_serve_taker)(&otar->entities[i],
                                                                               now);
}

static void open_servers(struct otar *otar, const struct config *config)
{
    for (struct sip_peer *peer = NULL; (peer = sip_next_peer(otar->sip, PEER_MCPTT, peer));) {
        struct otar_server *server = &otar->servers[otar->server_count++];
        *server = (struct otar_server){.otar = otar, .peer = peer};
        otar_destination_init(&server->destination);
        const char *kms = config_kms_uri(config, peer->config->otar.kms);
        snprintf(server->kms_uri, sizeof(server->kms_uri), "%s", kms ? kms : "");
    }
    otar->sakke = work_queue_create(otar->daemon->loop, 1, true);
    otar->watcher = (struct sip_watcher){.changed = peer_changed, .context = otar};
    sip_watch(otar->sip, &otar->watcher);
    sip_serve(otar->sip, PEER_MCPTT, sip_method_message, otar_take_sip, otar);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct otar *otar = state;
    const struct config *config = daemon->gateway->config;
    otar->daemon = daemon;
    otar->section = section_hold(config_find(config, &otar_section, ""));
    otar->config = otar->section->values;
    otar->sip = sip_service_of(daemon);
    otar->state = daemon_stored_state(daemon);
    otar_queue_init(&otar->queue, otar->config);
    TAILQ_INIT(&otar->results);
    STAILQ_INIT(&otar->flushing);
    STAILQ_INIT(&otar->unflushed);

    const struct section_list entities = config_sections(config, &kme_section);
    for (size_t i = 0; i < entities.count; i++) {
        struct otar_entity *entity = &otar->entities[otar->entity_count++];
        *entity = (struct otar_entity){.otar = otar,
                                       .section = section_hold(entities.items[i]),
                                       .config = entities.items[i]->values};
        otar_destination_init(&entity->destination);
        if (otar_entity_is_kmf(entity) && !kmf_open(entity, error))
            return false;
    }
    if (entities.count)
        open_servers(otar, config);
    if (!otar_restore(otar, error))
        return false;
    sweep(otar, clock_read(CLOCK_MONOTONIC));
    return true;
}

/* An attempt that is cut short is made again after the restart, so it is worth a short wait. */
static bool busy(void *state)
{
    const struct otar *otar = state;
    for (size_t i = 0; i < otar->server_count; i++)
        if (otar->servers[i].destination.sending_count && !otar->servers[i].peer->lost)
            return true;
    for (size_t i = 0; i < otar->entity_count; i++)
        if (otar->entities[i].destination.sending_count)
            return true;
    return false;
}

static void stop(void *state)
{
    struct otar *otar = state;
    work_queue_destroy(otar->sakke);
    loop_settle(otar->daemon->loop);
    for (size_t i = 0; i < otar->server_count; i++)
        otar_abandon_server(&otar->servers[i]);
    for (size_t i = 0; i < otar->entity_count; i++)
        if (otar_entity_is_kmf(&otar->entities[i]))
            kmf_close(&otar->entities[i]);
        else
            otar_serve_taker(&otar->entities[i], NEVER);
    otar_lifecycle_close(otar);
    for (size_t i = 0; i < otar->entity_count; i++)
        section_release(otar->entities[i].section);
    section_release(otar->section);
}

static void add_status(void *state, json_t *status)
{
    const struct otar *otar = state;
    size_t count = 0;
    for (unsigned direction = 0; direction < DIRECTION_COUNT; direction++)
        for (unsigned priority = 0; priority < OTAR_PRIORITY_COUNT; priority++)
            count += otar->queue.counts[direction][priority];
    if (count || otar->entity_count)
        json_object_set_new(status, "key_messages", json_integer((json_int_t)count));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct otar *otar = state;
    const char *const *ways = otar_direction_names;
    if (!otar->entity_count)
        return;
    metrics_family(metrics, "relay_queued", "Key messages that have no result yet.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        for (unsigned i = 0; i < OTAR_PRIORITY_COUNT; i++)
            metrics_sample(metrics, (double)otar->queue.counts[way][i], "direction", ways[way],
                           "priority", otar_priority_names[i], NULL);
    metrics_family(metrics, "relay_accepted_total", "Key messages that were stored.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        metrics_sample(metrics, (double)otar->counts[way].accepted, "direction", ways[way], NULL);
    metrics_family(metrics, "relay_refused_total", "Key messages that were not accepted.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        for (unsigned i = REFUSAL_NONE + 1; i < REFUSAL_COUNT; i++)
            metrics_sample(metrics, (double)otar->counts[way].refused[i], "direction", ways[way],
                           "reason", otar_refusal_names[i], NULL);
    metrics_family(metrics, "relay_retries_total", "Attempts at delivery that failed for now.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        metrics_sample(metrics, (double)otar->counts[way].retries, "direction", ways[way], NULL);
    metrics_family(metrics, "relay_results_total", "Key messages that have left the queue.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        for (unsigned i = RESULT_NONE + 1; i < RESULT_COUNT; i++)
            metrics_sample(metrics, (double)otar->counts[way].results[i], "direction", ways[way],
                           "result", otar_result_names[i], NULL);
}

const struct service otar_service = {
    .size = sizeof(struct otar),
    .commands = otar_commands,
    .start = start,
    .stop = stop,
    .event = take_event,
    .tick = tick,
    .busy = busy,
    .status = add_status,
    .metrics = add_metrics,
};
