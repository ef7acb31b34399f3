/* Serves /metrics over HTTP, from the control thread. */
#include "lib/control/daemon/metrics.h"

#include <arpa/inet.h>
#include <errno.h>
#include <microhttpd.h>
#include <stdio_ext.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/util.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/loop/descriptors.h"
#include "lib/control/loop/listener.h"

enum { MAX_CONNECTIONS = 32, MAX_SCARCE_CONNECTIONS = 2, IDLE_SECONDS = 10 };

/* A page is served again for so many times as long as it took to make. However fast the scrapes
 * come, making pages then takes a tenth of the thread. */
enum { PAGE_REUSE = 9 };

struct metrics {
    FILE *page;
    const char *family;
};

struct exporter {
    struct daemon *daemon;
    struct MHD_Daemon *http;
    struct listener listener; /* the library's own would spin at the limit of open files */
    struct watch watch;
    struct timer timer;
    struct MHD_Response *page; /* the latest, or NULL */
    nanos page_expiry;
};

void metrics_family(struct metrics *metrics, const char *name, const char *help)
{
    const char *suffix = strrchr(name, '_');
    metrics->family = name;
    fprintf(metrics->page, "# HELP crossband_%s %s\n# TYPE crossband_%s %s\n", name, help, name,
            suffix && !strcmp(suffix, "_total") ? "counter" : "gauge");
}

static void put_label(FILE *page, const char *name, const char *value)
{
    fputs(name, page);
    fputs("=\"", page);
    for (; *value; value++) {
        if (*value == '\\' || *value == '"' || *value == '\n')
            putc('\\', page);
        putc(*value == '\n' ? 'n' : *value, page);
    }
    putc('"', page);
}

void metrics_sample(struct metrics *metrics, double value, ...)
{
    fputs("crossband_", metrics->page);
    fputs(metrics->family, metrics->page);
    va_list labels;
    va_start(labels, value);
    unsigned count = 0;
    for (const char *name; (name = va_arg(labels, const char *));) {
        putc(count++ ? ',' : '{', metrics->page);
        put_label(metrics->page, name, va_arg(labels, const char *));
    }
    va_end(labels);
    fputs(count ? "} " : " ", metrics->page);
    if (value >= 0 && value < (double)INT64_MAX && value == (double)(int64_t)value)
        fprintf(metrics->page, "%lld\n", (long long)value); /* several times faster */
    else
        fprintf(metrics->page, "%.15g\n", value);
}

void metrics_single(struct metrics *metrics, const char *name, const char *help, double value)
{
    metrics_family(metrics, name, help);
    metrics_sample(metrics, value, NULL);
}

static char *render(struct daemon *daemon, size_t *size)
{
    char *text;
    struct metrics metrics = {.page = memory_checked(open_memstream(&text, size))};
    __fsetlocking(metrics.page, FSETLOCKING_BYCALLER);
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->metrics)
            services[i]->metrics(daemon_state(daemon, services[i]), &metrics);
    fclose(metrics.page);
    return memory_checked(text);
}

/* Takes the text. */
static struct MHD_Response *make_response(char *text, size_t size)
{
    struct MHD_Response *response =
        memory_checked(MHD_create_response_from_buffer(size, text, MHD_RESPMEM_MUST_FREE));
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            "text/plain; version=0.0.4; charset=utf-8");
    return response;
}

static struct MHD_Response *current_page(struct exporter *exporter)
{
    if (clock_read(CLOCK_MONOTONIC) < exporter->page_expiry)
        return exporter->page;
    if (exporter->page)
        MHD_destroy_response(exporter->page); /* it lasts while a connection is sending it */
    const nanos before = clock_read(CLOCK_THREAD_CPUTIME_ID);
    size_t size;
    char *text = render(exporter->daemon, &size);
    const nanos cost = clock_read(CLOCK_THREAD_CPUTIME_ID) - before;
    exporter->page_expiry = clock_read(CLOCK_MONOTONIC) + MIN(PAGE_REUSE * cost, SECOND);
    return exporter->page = make_response(text, size);
}

static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *url,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_size, void **request_state)
{
    static const char hint[] = "GET /metrics\n";
    if (!strcmp(url, "/metrics") && (!strcmp(method, "GET") || !strcmp(method, "HEAD")))
        return MHD_queue_response(connection, MHD_HTTP_OK, current_page(context));
    struct MHD_Response *response = make_response(memory_text(hint), strlen(hint));
    const enum MHD_Result queued = MHD_queue_response(connection, MHD_HTTP_NOT_FOUND, response);
    MHD_destroy_response(response);
    return queued;
}

static unsigned connection_count(const struct exporter *exporter)
{
    return MHD_get_daemon_info(exporter->http, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)
        ->num_connections;
}

static void run_http(void *context)
{
    struct exporter *exporter = context;
    MHD_run(exporter->http);
    listener_hold(&exporter->listener, connection_count(exporter) >= MAX_CONNECTIONS);
    MHD_UNSIGNED_LONG_LONG milliseconds;
    if (MHD_get_timeout(exporter->http, &milliseconds) == MHD_YES)
        loop_timer_start(exporter->daemon->loop, &exporter->timer,
                         (nanos)milliseconds * MILLISECOND);
}

static void serve_http(void *context, int events)
{
    run_http(context);
}

/* A shortage of descriptors is worth a scrape, so a few connections are taken even then. */
static void take_connection(void *context, int fd, bool scarce)
{
    struct exporter *exporter = context;
    struct sockaddr_storage peer;
    socklen_t size = sizeof(peer);
    if (scarce && connection_count(exporter) >= MAX_SCARCE_CONNECTIONS)
        descriptors_refuse(fd);
    else if (getpeername(fd, (struct sockaddr *)&peer, &size) != 0)
        descriptors_close(fd);
    else /* which closes it if it fails */
        MHD_add_connection(exporter->http, fd, (struct sockaddr *)&peer, size);
    run_http(exporter);
}

static bool open_port(struct exporter *exporter, const struct endpoint *listen)
{
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(listen->port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = v4.sin_port};
    memcpy(&v4.sin_addr, listen->ip.octets + 12, sizeof(v4.sin_addr));
    memcpy(&v6.sin6_addr, listen->ip.octets, sizeof(v6.sin6_addr));
    const bool is_v4 = ip_is_v4(&listen->ip);
    const int fd =
        socket(is_v4 ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (!is_v4)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){1}, sizeof(int));
    if ((is_v4 ? bind(fd, &v4, sizeof(v4)) : bind(fd, &v6, sizeof(v6))) == 0 &&
        listener_start(exporter->daemon->loop, &exporter->listener, fd))
        return true;
    close(fd);
    return false;
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    const struct section *section = config_find(daemon->gateway->config, &metrics_section, "");
    const struct metrics_config *config = section->values;
    struct exporter *exporter = state;
    if (!config->listen.port)
        return true;
    exporter->daemon = daemon;
    exporter->listener = (struct listener){.take = take_connection, .context = exporter};
    exporter->watch = (struct watch){.ready = serve_http, .context = exporter};
    exporter->timer = (struct timer){.fire = run_http, .context = exporter};
    exporter->http =
        MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET, 0, NULL, NULL, answer, exporter,
                         MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, MHD_OPTION_END);
    return (exporter->http && open_port(exporter, &config->listen) &&
            loop_watch_start(
                daemon->loop, &exporter->watch,
                MHD_get_daemon_info(exporter->http, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, POLLIN)) ||
           section_failure(section, "listen", error, "cannot listen there: %s", strerror(errno));
}

static void stop(void *state)
{
    struct exporter *exporter = state;
    listener_stop(&exporter->listener);
    loop_watch_stop(&exporter->watch);
    loop_timer_stop(&exporter->timer);
    if (exporter->http)
        MHD_stop_daemon(exporter->http);
    if (exporter->page)
        MHD_destroy_response(exporter->page);
}

const struct service metrics_service = {
    .size = sizeof(struct exporter), .start = start, .stop = stop};
