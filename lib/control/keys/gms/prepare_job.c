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
static int await_connection(const struct errand *errand, int fd, nanos timeout)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + timeout;
    while (poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, STOP_CHECK_MILLISECONDS) <= 0)
        if (atomic_load(errand->stop) || clock_read(CLOCK_MONOTONIC) > deadline)
            return ETIMEDOUT;
    int result = 0;
    getsockopt(fd, SOL_SOCKET, SO_ERROR, &result, &(socklen_t){sizeof(result)});
    return result;
}

/* A trial connection shows which address answers, our own end of the route, and why it fails. The
 * SIP stack tells none of these. */
static int try_address(struct errand *errand, const struct addrinfo *address, nanos timeout)
{
    const int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    int result = connect(fd, address->ai_addr, address->ai_addrlen) == 0 ? 0 : errno;
    if (result == EINPROGRESS)
        result = await_connection(errand, fd, timeout);
    struct sockaddr_storage local = {0};
    getsockname(fd, (struct sockaddr *)&local, &(socklen_t){sizeof(local)});
    close(fd);
    errand->local = endpoint_from_sockaddr((struct sockaddr *)&local).ip;
    errand->remote = endpoint_from_sockaddr(address->ai_addr).ip;
    return result;
}

static enum gms_problem find_server(struct errand *errand, const struct gms_config *config)
{
    char port[8];
    snprintf(port, sizeof(port), "%u", config->server.port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *addresses;
    if (config->listen.port)
        hints.ai_family = ip_is_v4(&config->listen.ip) ? AF_INET : AF_INET6;
    const int unresolved = getaddrinfo(config->server.host, port, &hints, &addresses);
    if (unresolved) {
        error_set(&errand->error, "%s", gai_strerror(unresolved));
        return GMS_UNREACHABLE;
    }
    int result = EHOSTUNREACH;
    for (const struct addrinfo *one = addresses; one && result; one = one->ai_next)
        result = try_address(errand, one, config->access.timeout);
    freeaddrinfo(addresses);
    error_set(&errand->error, "cannot connect: %s", strerror(result));
    return result ? GMS_UNREACHABLE : GMS_NO_PROBLEM;
}

static bool make_csk(struct errand *errand, const struct gms_config *config)
{
    struct mikey_key key;
    mikey_key_generate(&key, MIKEY_CSK);
    const struct mikey_envelope envelope = {
        .initiator = config->user,
        .initiator_kms = errand->user_kms,
        .responder = config->csk_recipient,
        .responder_kms = config->kms_uri,
        .time = time(NULL),
        .quirks = config->quirks,
    };
    struct gms_csk *csk = &errand->csk;
    csk->message = mikey_create(errand->ring, &envelope, &key, &csk->size, &errand->error);
    xml_keys_derive(&key.material, config->user, &csk->keys);
    mikey_key_clear(&key);
    return csk->message || failure_in(&errand->error, "cannot make a CSK");
}

static void run(void *context)
{
    struct errand *errand = context;
    const struct gms_config *config = errand->section->values;
    errand->token = access_token(&config->access, &errand->error);
    if (!errand->token)
        errand->problem = GMS_LOCAL;
    else if (errand->wants_address)
        errand->problem = find_server(errand, config);
    if (!errand->problem && errand->user_kms && !make_csk(errand, config))
        errand->problem = GMS_NO_IDENTITY_KEY;
}

static void conclude(void *context, bool ran)
{
    struct errand *errand = context;
    if (errand->follower)
        follower_prepared(errand->follower, errand);
    section_release(errand->section);
    secret_release(errand->token);
    free(errand->csk.message);
    secret_free(errand, sizeof(*errand));
}

struct errand *errand_start(struct follower *follower)
{
    struct gms_service *service = follower->service;
    const struct gms_server *server = follower->server;
    const bool wants_csk = server->config->csk && !follower->subscription;
    struct errand *errand = memory_zeroed(sizeof(*errand));
    *errand = (struct errand){
        .follower = follower,
        .section = section_hold(server->section),
        .stop = &service->stopping,
        .wants_address = !server->reachable,
        .ring = identity_ring(service->identity),
        .user_kms = wants_csk ? identity_kms_of(service->identity, server->config->user) : NULL,
    };
    work_queue_add(wants_csk ? identity_bulk_work(service->identity) : service->errands, run,
                   conclude, errand);
    return errand;
}
