/* One GMS: its connection, the pace at which it is asked, and back-off while it is away. */
#include <sofia-sip/tport.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "lib/control/keys/gms/private.h"
#include "lib/control/loop/backoff.h"

#define PROBE_SPACING (2 * SECOND)

enum {
    WINDOW = 8,            /* subscriptions that wait for their first NOTIFY */
    MESSAGE_MAX = 2 << 20, /* above GMS_BODY_MAX, so that most that are too large get a 413 */
};

void gms_server_renew_all(struct gms_server *server)
{
    struct gms_group *group;
    TAILQ_FOREACH (group, &server->service->groups, link)
        if (group->server == server && group->phase == PHASE_IDLE)
            gms_group_enqueue(group);
}

bool gms_server_knows_kms(const struct gms_server *server, struct error *error)
{
    const struct kms_service *kms = server->service->kms;
    struct key_ring *ring = kms_service_ring(kms);
    const char *ours = kms_service_uri_for(kms, server->config->recipient);
    struct kms_certificate certificate;
    if (!ours)
        return failure(error, "no KMS keys %s", server->config->recipient);
    return key_ring_certificate(ring, server->config->kms_uri, time(NULL), &certificate, error) &&
           key_ring_certificate(ring, ours, time(NULL), &certificate, error);
}

void gms_server_pump(struct gms_server *server)
{
    struct error ignored;
    if (server->pause.loop || server->service->zeroized || TAILQ_EMPTY(&server->queue) ||
        !gms_server_knows_kms(server, &ignored))
        return;
    while (server->asking < (server->reachable ? WINDOW : 1) && !TAILQ_EMPTY(&server->queue))
        gms_group_begin(TAILQ_FIRST(&server->queue));
}

static void hold_connection(struct gms_server *server, tport_t *connection)
{
    tport_ref(connection);
    tport_unref(server->connection);
    server->connection = connection;
}

/* A connection that has hung would otherwise be used again. */
static void end_pause(void *context)
{
    struct gms_server *server = context;
    if (server->connection && tport_is_secondary(server->connection) && !server->reachable)
        tport_shutdown(server->connection, SHUT_RDWR);
    hold_connection(server, NULL);
    gms_server_pump(server);
}

void gms_server_failed(struct gms_server *server, enum gms_problem problem,
                       const struct error *error, tport_t *connection)
{
    const struct gms_config *config = server->config;
    server->problems[problem]++;
    if (server->pause.loop)
        return;
    if (server->trouble.problem != problem || strcmp(server->trouble.text, error->text) != 0)
        log_warning("[gms %s] %s port %u: %s; keeping the keys that we have", server->section->name,
                    config->server.host, config->server.port, error->text);
    gms_set_trouble(&server->trouble, problem, error->text);
    if (connection)
        hold_connection(server, connection);
    loop_timer_start(server->service->daemon->loop, &server->pause,
                     backoff_delay(++server->failures));
    if (server->reachable) /* NOTIFYs may have been lost */
        gms_server_renew_all(server);
    server->reachable = false;
}

void gms_server_answered(struct gms_server *server, tport_t *connection)
{
    if (!server->reachable)
        log_info("[gms %s] connected", server->section->name);
    server->reachable = true;
    server->failures = 0;
    gms_set_trouble(&server->trouble, GMS_NO_PROBLEM, NULL);
    hold_connection(server, connection);
}

/* Renewing one subscription shows whether the GMS is there and still knows us. Without that, one
 * that has restarted would stay silent until the next renewal. */
static void probe(void *context)
{
    struct gms_server *server = context;
    server->last_probe = clock_read(CLOCK_MONOTONIC);
    loop_timer_start(server->service->daemon->loop, &server->probe, server->config->probe);
    if (server->asking || !TAILQ_EMPTY(&server->queue))
        return;
    struct gms_group *group, *stalest = NULL;
    TAILQ_FOREACH (group, &server->service->groups, link)
        if (group->server == server && group->subscription &&
            (!stalest || group->renewal < stalest->renewal))
            stalest = group;
    if (stalest)
        gms_group_enqueue(stalest);
    gms_server_pump(server);
}

void gms_server_watch_connection(struct gms_server *server)
{
    const tport_t *connection = server->connection;
    if (!connection || !(tport_is_closed(connection) || tport_is_shutdown(connection)))
        return;
    hold_connection(server, NULL);
    loop_timer_start(server->service->daemon->loop, &server->probe,
                     server->last_probe + PROBE_SPACING - clock_read(CLOCK_MONOTONIC));
}

static void close_agent(struct gms_server *server)
{
    if (!server->subscriber.agent)
        return;
    struct gms_group *group;
    TAILQ_FOREACH (group, &server->service->groups, link)
        if (group->server == server)
            gms_group_drop_subscription(group);
    gms_notifier_destroy(server->notifier);
    server->notifier = NULL;
    hold_connection(server, NULL);
    nta_agent_destroy(server->subscriber.agent);
    server->subscriber.agent = NULL;
}

static bool open_agent(struct gms_server *server, struct endpoint local, struct error *error)
{
    const struct gms_config *config = server->config;
    const struct sip_listener listener = {
        .transport = config->transport,
        .local = local,
        .ca_file = config->access.ca,
        .certificate_file = config->access.certificate,
        .key_file = config->access.private_key,
        .verify_clients = config->members.count > 0,
    };
    const tagi_t parameters[] = {{NTATAG_SIP_T1X64(config->access.timeout / MILLISECOND)},
                                 {TAG_END()}};
    const struct sip_agent_setup setup = {MESSAGE_MAX, parameters, &listener, .listener_count = 1};
    close_agent(server);
    nta_agent_t *agent = sip_agent_open(loop_root(server->service->daemon->loop), &setup, error);
    if (!agent)
        return false;
    server->subscriber.agent = agent;
    server->local = local.ip;
    if (config->members.count)
        server->notifier = gms_notifier_create(agent, &members_ops, server);
    return true;
}

bool gms_server_connect(struct gms_server *server, const struct ip_address *local,
                        const struct ip_address *remote, struct error *error)
{
    const struct gms_config *config = server->config;
    char ip[ENDPOINT_TEXT_MAX], host[ENDPOINT_TEXT_MAX + 2];
    snprintf(host, sizeof(host), ip_is_v4(remote) ? "%s" : "[%s]", ip_to_text(remote, ip));
    if (config->transport == SIP_OVER_TLS)
        snprintf(server->route, sizeof(server->route), "sip:%s:%u;transport=tls;maddr=%s",
                 config->tls_name, config->server.port, host);
    else
        snprintf(server->route, sizeof(server->route), "sip:%s:%u;transport=tcp", host,
                 config->server.port);
    const struct endpoint ours =
        config->listen.port ? config->listen : (struct endpoint){*local, 0};
    return (server->subscriber.agent && ip_equal(&server->local, &ours.ip)) ||
           open_agent(server, ours, error);
}

static int64_t files_changed(const struct gms_config *config)
{
    const struct access_config *access = &config->access;
    const char *const paths[] = {access->ca, access->certificate, access->private_key};
    int64_t latest = 0;
    struct stat status;
    for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
        if (stat(paths[i], &status) == 0)
            latest = MAX(latest, status.st_ctim.tv_sec * SECOND + status.st_ctim.tv_nsec);
    return latest;
}

bool gms_server_matches(const struct gms_server *server, const struct section *section)
{
    return !strcmp(server->section->name, section->name) &&
           !section_rewritten(server->section, section, "groups") &&
           server->files_changed == files_changed(section->values);
}

struct gms_server *gms_server_create(struct gms_service *service, struct section *section)
{
    const struct gms_config *config = section->values;
    struct gms_server *server = memory_zeroed(sizeof(*server));
    *server = (struct gms_server){
        .service = service,
        .section = section_hold(section),
        .config = config,
        .files_changed = files_changed(config),
        .subscriber = {NULL, server->route, config->uri, config->identity, &gms_group_ops},
        .pause = {.fire = end_pause, .context = server},
        .probe = {.fire = probe, .context = server},
    };
    TAILQ_INIT(&server->queue);
    TAILQ_INSERT_TAIL(&service->servers, server, link);
    loop_timer_start(service->daemon->loop, &server->probe, config->probe);
    return server;
}

void gms_server_destroy(struct gms_server *server)
{
    close_agent(server);
    loop_timer_stop(&server->pause);
    loop_timer_stop(&server->probe);
    TAILQ_REMOVE(&server->service->servers, server, link);
    section_release(server->section);
    free(server->trouble.text);
    free(server);
}
