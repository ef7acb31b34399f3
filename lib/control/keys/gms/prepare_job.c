/* What must happen before a SUBSCRIBE, and may be slow: finding the server, reading the token, and
 * making a CSK. */
#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/keys/gms/private.h"

enum { STOP_CHECK_MILLISECONDS = 100 };

/* Returns an errno. */
static int await_connection(const struct prepare_job *job, int fd, nanos timeout)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + timeout;
    while (poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, STOP_CHECK_MILLISECONDS) <= 0)
        if (atomic_load(job->stop) || clock_read(CLOCK_MONOTONIC) > deadline)
            return ETIMEDOUT;
    int result = 0;
    getsockopt(fd, SOL_SOCKET, SO_ERROR, &result, &(socklen_t){sizeof(result)});
    return result;
}

/* A trial connection shows which address answers, our own end of the route, and why it fails. The
 * SIP stack tells none of these. */
static int try_address(struct prepare_job *job, const struct addrinfo *address, nanos timeout)
{
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    int result = connect(fd, address->ai_addr, address->ai_addrlen) == 0 ? 0 : errno;
    if (result == EINPROGRESS)
        result = await_connection(job, fd, timeout);
    struct sockaddr_storage local = {0};
    getsockname(fd, (struct sockaddr *)&local, &(socklen_t){sizeof(local)});
    close(fd);
    job->local = endpoint_from_sockaddr((struct sockaddr *)&local).ip;
    job->remote = endpoint_from_sockaddr(address->ai_addr).ip;
    return result;
}

static enum gms_problem find_server(struct prepare_job *job, const struct gms_config *config)
{
    char port[8];
    snprintf(port, sizeof(port), "%u", config->server.port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *addresses;
    if (config->listen.port)
        hints.ai_family = ip_is_v4(&config->listen.ip) ? AF_INET : AF_INET6;
    const int unresolved = getaddrinfo(config->server.host, port, &hints, &addresses);
    if (unresolved) {
        error_set(&job->error, "%s", gai_strerror(unresolved));
        return GMS_UNREACHABLE;
    }
    int result = EHOSTUNREACH;
    for (const struct addrinfo *one = addresses; one && result; one = one->ai_next)
        result = try_address(job, one, config->access.timeout);
    freeaddrinfo(addresses);
    error_set(&job->error, "cannot connect: %s", strerror(result));
    return result ? GMS_UNREACHABLE : GMS_NO_PROBLEM;
}

static bool make_csk(struct prepare_job *job, const struct gms_config *config)
{
    struct mikey_key key;
    mikey_key_generate(&key, MIKEY_CSK);
    const struct mikey_envelope envelope = {
        .initiator = config->user,
        .initiator_kms = job->user_kms,
        .responder = config->csk_recipient,
        .responder_kms = config->kms_uri,
        .time = time(NULL),
        .quirks = config->quirks,
    };
    struct gms_csk *csk = &job->csk;
    csk->message = mikey_create(job->ring, &envelope, &key, &csk->size, &job->error);
    xml_encrypt_derive_keys(&key.material, config->user, &csk->keys);
    mikey_key_clear(&key);
    return csk->message || failure_in(&job->error, "cannot make a CSK");
}

static void run(void *context)
{
    struct prepare_job *job = context;
    const struct gms_config *config = job->section->values;
    job->token = access_token(&config->access, &job->error);
    if (!job->token)
        job->problem = GMS_LOCAL;
    else if (job->wants_address)
        job->problem = find_server(job, config);
    if (!job->problem && job->user_kms && !make_csk(job, config))
        job->problem = GMS_NO_IDENTITY_KEY;
}

static void conclude(void *context, bool ran)
{
    struct prepare_job *job = context;
    if (job->group)
        gms_group_prepared(job->group, job);
    section_release(job->section);
    secret_release(job->token);
    free(job->csk.message);
    secret_free(job, sizeof(*job));
}

struct prepare_job *prepare_job_start(struct gms_group *group)
{
    struct gms_service *service = group->service;
    const struct gms_server *server = group->server;
    const bool wants_csk = server->config->csk && !group->subscription;
    struct prepare_job *job = memory_zeroed(sizeof(*job));
    *job = (struct prepare_job){
        .group = group,
        .section = section_hold(server->section),
        .stop = &service->stopping,
        .wants_address = !server->reachable,
        .ring = kms_service_ring(service->kms),
        .user_kms = wants_csk ? kms_service_uri_for(service->kms, server->config->user) : NULL,
    };
    work_queue_add(wants_csk ? kms_service_bulk_work(service->kms) : service->prepare_jobs, run,
                   conclude, job);
    return job;
}
