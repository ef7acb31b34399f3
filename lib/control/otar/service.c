#include "lib/control/config/kms.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/otar/otar.h"

#define SWEEP_PERIOD (100 * MILLISECOND)

struct relay_entity *relay_find_entity(struct relay *relay, const char *name)
{
    for (size_t i = 0; i < relay->entity_count; i++)
        if (!strcmp(relay->entities[i].section->name, name))
            return &relay->entities[i];
    return NULL;
}

struct relay_server *relay_server_for(struct relay *relay, const char *client)
{
    const struct sip_peer *peer = sip_server_for(relay->sip, client);
    for (size_t i = 0; i < relay->server_count; i++)
        if (relay->servers[i].peer == peer)
            return &relay->servers[i];
    return NULL;
}

struct relay_outlet *relay_outlet_for(struct relay *relay, const struct relay_message *message)
{
    struct relay_entity *entity = relay_find_entity(relay, message->entity);
    if (!entity)
        return NULL;
    if (message->direction == TO_LMR)
        return &entity->outlet;
    struct relay_server *server = relay_server_for(relay, message->client);
    return server ? &server->outlet : NULL;
}

void relay_heard_from(struct relay *relay, const char *client)
{
    for (size_t i = 0; i < relay->entity_count; i++)
        relay_queue_wake_client(&relay->queue, relay->entities[i].section->name, client);
}

static void hear_event(void *state, struct live_call *call, const struct call_event *event)
{
    if (event->side == SIDE_MCPTT && *event->talker.uri &&
        (event->kind == EVENT_SPURT_BEGAN || event->kind == EVENT_TALKER_NAMED))
        relay_heard_from(state, event->talker.uri);
}

static void hear_of_peer(void *context, struct sip_peer *peer)
{
    struct relay *relay = context;
    if (peer->lost || peer->kind != PEER_MCPTT)
        return;
    struct relay_message *message;
    TAILQ_FOREACH (message, &relay->queue.messages, link)
        if (message->direction == TO_MCPTT && sip_server_for(relay->sip, message->client) == peer)
            relay_queue_wake(message);
}

/* Ends the messages that have expired, and the rests that are over. */
static void sweep(struct relay *relay, nanos now)
{
    const nanos wall_time = clock_read(CLOCK_REALTIME);
    struct relay_message *message;
    TAILQ_FOREACH (message, &relay->queue.messages, link) {
        const nanos rest_end = relay_queue_rest_end(message);
        if (message->stage == STAGE_WAITING && wall_time >= message->expires)
            relay_finish(relay, message, RESULT_EXPIRED, NULL);
        else if (rest_end && now >= rest_end)
            relay_queue_wake(message);
    }
    relay->next_sweep = now + SWEEP_PERIOD;
}

static void tick(void *state)
{
    struct relay *relay = state;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    if (now >= relay->next_sweep)
        sweep(relay, now);
    for (size_t i = 0; i < relay->server_count && !relay->daemon->stopping; i++)
        relay_send_to_server(&relay->servers[i]);
    for (size_t i = 0; i < relay->entity_count; i++)
        (entity_is_kmf(&relay->entities[i]) ? kmf_tick : relay_serve_taker)(&relay->entities[i],
                                                                            now);
}

static void open_servers(struct relay *relay, const struct config *config)
{
    for (struct sip_peer *peer = NULL; (peer = sip_next_peer(relay->sip, PEER_MCPTT, peer));) {
        struct relay_server *server = &relay->servers[relay->server_count++];
        *server = (struct relay_server){.relay = relay, .peer = peer};
        relay_outlet_init(&server->outlet);
        const char *kms = config_kms_uri(config, peer->config->relay.kms);
        snprintf(server->kms_uri, sizeof(server->kms_uri), "%s", kms ? kms : "");
    }
    relay->sakke = work_queue_create(relay->daemon->loop, 1, true);
    relay->watcher = (struct sip_watcher){.changed = hear_of_peer, .context = relay};
    sip_watch(relay->sip, &relay->watcher);
    sip_serve(relay->sip, PEER_MCPTT, sip_method_message, relay_take_sip, relay);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct relay *relay = state;
    const struct config *config = daemon->gateway->config;
    relay->daemon = daemon;
    relay->section = section_hold(config_find(config, &relay_section, ""));
    relay->config = relay->section->values;
    relay->sip = daemon_sip(daemon);
    relay->state = daemon_stored_state(daemon);
    relay_queue_init(&relay->queue, relay->config);
    TAILQ_INIT(&relay->results);
    STAILQ_INIT(&relay->flushing);
    STAILQ_INIT(&relay->unflushed);

    const struct section_list entities = config_sections(config, &kme_section);
    for (size_t i = 0; i < entities.count; i++) {
        struct relay_entity *entity = &relay->entities[relay->entity_count++];
        *entity = (struct relay_entity){.relay = relay,
                                        .section = section_hold(entities.items[i]),
                                        .config = entities.items[i]->values};
        relay_outlet_init(&entity->outlet);
        if (entity_is_kmf(entity) && !kmf_open(entity, error))
            return false;
    }
    if (entities.count)
        open_servers(relay, config);
    if (!relay_restore(relay, error))
        return false;
    sweep(relay, clock_read(CLOCK_MONOTONIC));
    return true;
}

/* An attempt that is cut short is made again after the restart, so it is worth a short wait. */
static bool busy(void *state)
{
    const struct relay *relay = state;
    for (size_t i = 0; i < relay->server_count; i++)
        if (relay->servers[i].outlet.sending_count && !relay->servers[i].peer->lost)
            return true;
    for (size_t i = 0; i < relay->entity_count; i++)
        if (relay->entities[i].outlet.sending_count)
            return true;
    return false;
}

static void stop(void *state)
{
    struct relay *relay = state;
    work_queue_destroy(relay->sakke);
    loop_settle(relay->daemon->loop);
    for (size_t i = 0; i < relay->server_count; i++)
        relay_abandon_server(&relay->servers[i]);
    for (size_t i = 0; i < relay->entity_count; i++)
        if (entity_is_kmf(&relay->entities[i]))
            kmf_close(&relay->entities[i]);
        else
            relay_serve_taker(&relay->entities[i], NEVER);
    relay_close_ledger(relay);
    for (size_t i = 0; i < relay->entity_count; i++)
        section_release(relay->entities[i].section);
    section_release(relay->section);
}

static void add_status(void *state, json_t *status)
{
    const struct relay *relay = state;
    size_t count = 0;
    for (unsigned direction = 0; direction < DIRECTION_COUNT; direction++)
        for (unsigned priority = 0; priority < RELAY_PRIORITY_COUNT; priority++)
            count += relay->queue.counts[direction][priority];
    if (count || relay->entity_count)
        json_object_set_new(status, "key_messages", json_integer((json_int_t)count));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct relay *relay = state;
    const char *const *ways = relay_direction_names;
    if (!relay->entity_count)
        return;
    metrics_family(metrics, "relay_queued", "Key messages that have no result yet.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        for (unsigned i = 0; i < RELAY_PRIORITY_COUNT; i++)
            metrics_sample(metrics, (double)relay->queue.counts[way][i], "direction", ways[way],
                           "priority", relay_priority_names[i], NULL);
    metrics_family(metrics, "relay_accepted_total", "Key messages that were stored.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        metrics_sample(metrics, (double)relay->counts[way].accepted, "direction", ways[way], NULL);
    metrics_family(metrics, "relay_refused_total", "Key messages that were not accepted.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        for (unsigned i = REFUSAL_NONE + 1; i < REFUSAL_COUNT; i++)
            metrics_sample(metrics, (double)relay->counts[way].refused[i], "direction", ways[way],
                           "reason", relay_refusal_names[i], NULL);
    metrics_family(metrics, "relay_retries_total", "Attempts at delivery that failed for now.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        metrics_sample(metrics, (double)relay->counts[way].retries, "direction", ways[way], NULL);
    metrics_family(metrics, "relay_results_total", "Key messages that have left the queue.");
    for (unsigned way = 0; way < DIRECTION_COUNT; way++)
        for (unsigned i = RESULT_NONE + 1; i < RESULT_COUNT; i++)
            metrics_sample(metrics, (double)relay->counts[way].results[i], "direction", ways[way],
                           "result", relay_result_names[i], NULL);
}

const struct service relay_service = {
    .size = sizeof(struct relay),
    .commands = relay_commands,
    .start = start,
    .stop = stop,
    .event = hear_event,
    .tick = tick,
    .busy = busy,
    .status = add_status,
    .metrics = add_metrics,
};
