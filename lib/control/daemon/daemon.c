#include "lib/control/daemon/daemon.h"

#include <errno.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/reload.h"
#include "lib/control/loop/descriptors.h"

/* So that a flood of events cannot starve the socket. The rest wait for the next tick. */
enum { EVENTS_PER_TICK = 4096 };

const struct service *const services[SERVICE_COUNT] = {
#define SERVICE(service_name) &(service_name),
#include "lib/control/daemon/services.def"
#undef SERVICE
};

struct daemon_private {
    struct daemon public;
    void *states[SERVICE_COUNT];
    size_t started_count;
    struct watch signals, plane;
    nanos drain_deadline;
};

static struct daemon_private *private_of(struct daemon *daemon)
{
    return CONTAINER_OF(daemon, struct daemon_private, public);
}

void *daemon_state(struct daemon *daemon, const struct service *service)
{
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i] == service)
            return private_of(daemon)->states[i];
    return NULL;
}

/* Drains, and then makes daemon_run return. A second call ends the draining. */
static void begin_stopping(struct daemon *daemon)
{
    struct daemon_private *self = private_of(daemon);
    if (daemon->stopping) {
        self->drain_deadline = 0;
        return;
    }
    daemon->stopping = true;
    self->drain_deadline =
        clock_read(CLOCK_MONOTONIC) + config_node(daemon->gateway->config)->drain_time;
    plane_drain(daemon->gateway->plane, true);
    log_info("draining, with %u spurts in progress", plane_spurts(daemon->gateway->plane));
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->drain)
            services[i]->drain(self->states[i]);
}

static bool is_drained(const struct daemon_private *self)
{
    const unsigned spurts = plane_spurts(self->public.gateway->plane);
    if (clock_read(CLOCK_MONOTONIC) >= self->drain_deadline) {
        if (spurts)
            log_warning("cutting off %u spurts", spurts);
        return true;
    }
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->busy && services[i]->busy(self->states[i]))
            return false;
    return !spurts;
}

static void serve_plane(void *context, int events)
{
    struct daemon_private *self = context;
    struct gateway *gateway = self->public.gateway;
    /* Asked first, so that the last spurt's end is among the events below. */
    const bool drained = self->public.stopping && is_drained(self);
    struct call_event event;
    for (unsigned n = 0; n < EVENTS_PER_TICK && plane_next_event(gateway->plane, &event); n++)
        for (size_t i = 0; i < SERVICE_COUNT; i++)
            if (services[i]->event)
                services[i]->event(self->states[i], calls_find_serial(gateway, event.call_serial),
                                   &event);
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->tick)
            services[i]->tick(self->states[i]);
    if (drained)
        loop_stop(self->public.loop);
}

static void serve_signal(void *context, int events)
{
    struct daemon_private *self = context;
    struct signalfd_siginfo signal;
    if (read(self->signals.fd, &signal, sizeof(signal)) != sizeof(signal))
        return;
    if (signal.ssi_signo == SIGHUP)
        reload_begin(&self->public, NULL);
    else
        begin_stopping(&self->public);
}

/* Before the daemon's threads start, so that all of them inherit the mask. */
static bool catch_signals(struct daemon_private *self, struct error *error)
{
    sigset_t caught;
    sigemptyset(&caught);
    sigaddset(&caught, SIGHUP);
    sigaddset(&caught, SIGINT);
    sigaddset(&caught, SIGTERM);
    sigprocmask(SIG_BLOCK, &caught, NULL);
    signal(SIGPIPE, SIG_IGN);
    self->signals = (struct watch){.ready = serve_signal, .context = self};
    const int fd = signalfd(-1, &caught, SFD_NONBLOCK | SFD_CLOEXEC);
    return (fd >= 0 && loop_watch_start(self->public.loop, &self->signals, fd, POLLIN)) ||
           failure(error, "cannot catch signals: %s", strerror(errno));
}

/* Only a socket that the file asks for is worth refusing calls over. */
static bool open_socket(struct daemon *daemon, const struct config *config, struct error *error)
{
    const char *path = config_node(config)->socket;
    if (*path) {
        if (server_listen(daemon->server, path, error))
            return true;
        section_blame(config_find(config, &node_section, ""), "socket", error);
        return false;
    }
    mkdir(SOCKET_DEFAULT_FOLDER, 0750);
    if (!server_listen(daemon->server, SOCKET_DEFAULT_PATH, error))
        log_warning("%s; there will be no control socket unless [node] socket names one",
                    error->text);
    return true;
}

static bool start_services(struct daemon_private *self, struct error *error)
{
    struct daemon *daemon = &self->public;
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        self->states[i] = services[i]->size ? memory_zeroed(services[i]->size) : daemon;
    for (size_t i = 0; i < SERVICE_COUNT; i++) {
        const bool is_first_late = !services[i]->early && !daemon->gateway->plane;
        if (is_first_late && !gateway_start(daemon->gateway, NULL, error))
            return false;
        self->started_count++;
        if (services[i]->start && !services[i]->start(self->states[i], daemon, error))
            return false;
        if (services[i]->commands)
            server_add_commands(daemon->server, services[i]->commands, self->states[i]);
    }
    self->plane = (struct watch){.ready = serve_plane, .context = self};
    return loop_watch_start(daemon->loop, &self->plane, plane_descriptor(daemon->gateway->plane),
                            POLLIN) ||
           failure(error, "cannot watch the media plane: %s", strerror(errno));
}

static void stop_services(struct daemon_private *self)
{
    self->public.stopping = true;
    loop_watch_stop(&self->plane);
    while (self->started_count--)
        if (services[self->started_count]->stop)
            services[self->started_count]->stop(self->states[self->started_count]);
    loop_settle(self->public.loop);
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->size)
            free(self->states[i]);
}

static bool serve(struct daemon_private *self, struct config *config, struct error *error)
{
    struct daemon *daemon = &self->public;
    /* Before the ports open, since their drivers explain a failure at the debug level. */
    const struct log_config *log = config_values(config, &log_section);
    log_set_level(log->level);
    if (!catch_signals(self, error) || !open_socket(daemon, config, error)) {
        config_free(config);
        return false;
    }
    daemon->gateway = gateway_create(config, error);
    if (!daemon->gateway)
        return false;
    const bool started = start_services(self, error);
    if (started) {
        log_info("ready: %zu groups, %s engine, %s", daemon->gateway->group_count,
                 codec_engine_names[daemon->gateway->context.engine],
                 codec_isa_names[daemon->gateway->context.isa]);
        loop_run(daemon->loop);
    }
    stop_services(self);
    const bool clean = gateway_close(daemon->gateway);
    return started && (clean || failure(error, "some packet buffers were never returned"));
}

bool daemon_run(struct config *config, struct error *error)
{
    json_set_alloc_funcs(malloc, secret_release); /* requests carry keys */
    struct daemon_private self = {.public.started = clock_read(CLOCK_MONOTONIC)};
    self.public.loop = loop_create(error);
    if (!self.public.loop) {
        config_free(config);
        return false;
    }
    descriptors_start(self.public.loop);
    self.public.server = server_create(self.public.loop);
    const bool served = serve(&self, config, error);
    server_destroy(self.public.server);
    descriptors_stop();
    if (self.signals.loop) {
        loop_watch_stop(&self.signals);
        close(self.signals.fd);
    }
    loop_destroy(self.public.loop);
    if (served)
        log_info("stopped");
    return served;
}
