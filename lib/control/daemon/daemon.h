/* The running gateway, and the services that make up its control thread.
 *
 * To add one, define a struct service and name it in services.def. Its settings go in
 * config/sections.def, and its crossbandctl commands in app/crossbandctl/verbs.c. */
#pragma once

#include "lib/control/api/server.h"
#include "lib/control/daemon/metrics.h"
#include "lib/control/gateway/calls.h"
#include "lib/control/gateway/groups.h"

struct daemon {
    struct loop *loop;
    struct api_server *server;
    struct gateway *gateway; /* the configuration, the keys, the plane, groups and calls */
    nanos started;           /* CLOCK_MONOTONIC */
    bool stopping;           /* it is draining, and will then stop */
};

/* Every hook is optional, and runs on the control thread. `state` is `size` octets that start as
 * zeros, or with no size the daemon itself. */
struct service {
    size_t size;
    bool early; /* it starts when the gateway has keys but no calls; list it before the others */
    const struct command *commands; /* ends with {0}; their handlers get `state` too */

    /* The gateway is running by then. `stop` follows even a `start` that failed. It ends the
     * service's threads, timers and watches and finishes its deferred requests; what it has posted
     * or offloaded still runs afterwards, before its state is freed. */
    bool (*start)(void *state, struct daemon *daemon, struct error *error);
    void (*stop)(void *state);

    /* A reload is all or nothing. `prepare` does all that can fail, with daemon->gateway->config
     * still the old one. If it succeeded, either `abandon` follows, or `commit` once the
     * configuration and the groups are the new ones. */
    bool (*prepare)(void *state, struct config *next, struct error *error);
    void (*commit)(void *state, json_t *summary);
    void (*abandon)(void *state);

    /* `call` is NULL if it has gone since. A hook may remove it. */
    void (*event)(void *state, struct live_call *call, const struct call_event *event);
    /* Every 10 ms, after the events. */
    void (*tick)(void *state);

    /* The operator has wiped the keys of these kinds (KEY_KIND_BIT). Copies must go too, stored
     * ones included, and none may be fetched again unasked. */
    void (*zeroize)(void *state, unsigned kinds);

    /* The daemon has begun to drain. It stops once no spurt is left and no service is `busy`, or
     * else after [node] drain_time. */
    void (*drain)(void *state);
    bool (*busy)(void *state);

    /* Adds members to the result of `status`. */
    void (*status)(void *state, json_t *status);
    void (*metrics)(void *state, struct metrics *metrics);
};

#define SERVICE(service_name) extern const struct service service_name;
#include "lib/control/daemon/services.def"
#undef SERVICE

enum service_index {
#define SERVICE(service_name) INDEX_OF_##service_name,
#include "lib/control/daemon/services.def"
#undef SERVICE
    SERVICE_COUNT
};

extern const struct service *const services[SERVICE_COUNT];

/* Takes the configuration, and runs until SIGTERM or SIGINT. Any other thread of the process
 * must have those and SIGHUP blocked. */
bool daemon_run(struct config *config, struct error *error);

/* A service's state, for another that builds on it. */
void *daemon_state(struct daemon *daemon, const struct service *service);
