/* The service: its agent, and what it reports. */
#include "lib/control/config/node.h"
#include "lib/control/sip/private.h"

enum { UDP_MAX = 65000 };

struct sip_service *sip_service_of(struct daemon *daemon)
{
    return daemon_state(daemon, &sip_service);
}

const struct sip_config *sip_configuration(const struct sip_service *sip)
{
    return sip->config;
}

const char *sip_identity(const struct sip_service *sip)
{
    return sip->identity;
}

/* Returns how many have a port. */
static size_t list_listeners(const struct sip_config *config,
                             struct sip_listener listeners[SIP_TRANSPORT_COUNT])
{
    static const enum sip_transport order[] = {SIP_OVER_UDP, SIP_OVER_TCP, SIP_OVER_TLS};
    size_t count = 0;
    for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
        const struct sip_listener listener = {
            .transport = order[i],
            .local = order[i] == SIP_OVER_TLS ? config->tls_listen : config->listen,
            .ca_file = config->ca,
            .certificate_file = config->certificate,
            .key_file = config->private_key,
            .verify_clients = config->verify_clients,
        };
        if (listener.local.port)
            listeners[count++] = listener;
    }
    return count;
}

static bool open_agent(struct sip_service *sip, struct error *error)
{
    const unsigned t1 = sip->config->t1 / MILLISECOND;
    /* A peer that is set to UDP may have no TCP to move large requests to. A response is dropped
     * only for a fault in a header that it needs: real ones have an empty Timestamp. */
    const tagi_t parameters[] = {
        {NTATAG_SIP_T1(t1)},
        {NTATAG_SIP_T2(8 * t1)},
        {NTATAG_SIP_T4(10 * t1)},
        {NTATAG_SIP_T1X64(64 * t1)},
        {NTATAG_UDP_MTU(UDP_MAX)},
        {NTATAG_BAD_RESP_MASK(sip_mask_response)},
        {NTATAG_CANCEL_487(0)},
        {NTATAG_USE_NAPTR(0)},
        {NTATAG_USE_SRV(0)},
        {NTATAG_CLIENT_RPORT(0)},
        {TAG_END()},
    };
    struct sip_listener listeners[SIP_TRANSPORT_COUNT];
    const struct sip_agent_setup setup = {
        .max_message = sip->config->max_message,
        .parameters = parameters,
        .listeners = listeners,
        .listener_count = list_listeners(sip->config, listeners),
        .take_stray = sip_take_stray,
        .context = sip,
    };
    sip->agent = sip_agent_open(loop_root(sip->daemon->loop), &setup, error);
    return sip->agent;
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct sip_service *sip = state;
    const struct config *config = daemon->gateway->config;
    sip->daemon = daemon;
    sip->section = section_hold(config_find(config, &sip_section, ""));
    sip->config = sip->section->values;
    snprintf(sip->identity, sizeof(sip->identity), "%s",
             *sip->config->identity ? sip->config->identity : config_node(config)->identity);
    if (!sip_config_listens(sip->config))
        return true;
    if (!sip_uri_is_plain(sip->identity))
        return failure(error, "[sip] needs an identity that is a SIP URI");
    sip_peers_open(sip);
    return open_agent(sip, error) && sip_strangers_open(sip, error);
}

static void stop(void *state)
{
    struct sip_service *sip = state;
    sip_strangers_close(sip);
    sip_abandon_all(sip);
    sip_free_dialogs(sip);
    nta_agent_destroy(sip->agent);
    sip_peers_close(sip);
    section_release(sip->section);
}

static void add_status(void *state, json_t *status)
{
    const struct sip_service *sip = state;
    if (!sip->agent)
        return;
    json_t *peers = json_array();
    for (const struct sip_peer *peer = sip->peers; peer < sip->peers + sip->peer_count; peer++)
        json_array_append_new(peers, json_pack("{so,ss,ss}", "name", api_printable(peer->name),
                                               "kind", peer->section->type->kind, "state",
                                               peer->lost ? "lost" : "up"));
    json_object_set_new(status, "sip_peers", peers);
    json_object_set_new(status, "sip_dialogs", json_integer((json_int_t)sip->dialog_count));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct sip_service *sip = state;
    if (!sip->agent)
        return;
    usize_t malformed = 0;
    nta_agent_get_stats(sip->agent, NTATAG_S_BAD_MESSAGE_REF(malformed), TAG_END());
    metrics_family(metrics, "sip_refused_total", "SIP messages that were refused.");
    metrics_sample(metrics, sip->strangers, "reason", "stranger", NULL);
    metrics_sample(metrics, malformed, "reason", "malformed", NULL);
    metrics_sample(metrics, sip->refused, "reason", "request", NULL);
    metrics_family(metrics, "sip_peer_up", "0 while a SIP peer does not answer OPTIONS.");
    for (const struct sip_peer *peer = sip->peers; peer < sip->peers + sip->peer_count; peer++)
        metrics_sample(metrics, !peer->lost, "kind", peer->section->type->kind, "peer", peer->name,
                       NULL);
}

const struct service sip_service = {
    .size = sizeof(struct sip_service),
    .start = start,
    .stop = stop,
    .status = add_status,
    .metrics = add_metrics,
};
