/* Serves /metrics over HTTP, from the control thread. */
#include "lib/control/daemon/metrics.h"

#include <arpa/inet.h>
#include <errno.h>
#include <microhttpd.h>
#include <stdio_ext.h>

#include "base/memory.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/daemon.h"

enum { MAX_CONNECTIONS = 32, IDLE_SECONDS = 10 };

struct metrics {
    FILE *page;
    const char *family;
};

struct exporter {
    struct daemon *daemon;
    struct MHD_Daemon *http;
    struct watch watch;
    struct timer timer;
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

static enum MHD_Result answer(void *context, struct MHD_Connection *connection, const char *url,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_size, void **request_state)
{
    const struct exporter *exporter = context;
    const bool found =
        !strcmp(url, "/metrics") && (!strcmp(method, "GET") || !strcmp(method, "HEAD"));
    size_t size;
    char *text = found ? render(exporter->daemon, &size) : memory_text("GET /metrics\n");
    struct MHD_Response *response = memory_checked(
        MHD_create_response_from_buffer(found ? size : strlen(text), text, MHD_RESPMEM_MUST_FREE));
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            "text/plain; version=0.0.4; charset=utf-8");
    const enum MHD_Result queued =
        MHD_queue_response(connection, found ? MHD_HTTP_OK : MHD_HTTP_NOT_FOUND, response);
    MHD_destroy_response(response);
    return queued;
}

static void run_http(void *context)
{
    struct exporter *exporter = context;
    MHD_run(exporter->http);
    MHD_UNSIGNED_LONG_LONG milliseconds;
    if (MHD_get_timeout(exporter->http, &milliseconds) == MHD_YES)
        timer_start(exporter->daemon->loop, &exporter->timer, (nanos)milliseconds * MILLISECOND);
}

static void serve_http(void *context, int events)
{
    run_http(context);
}

static struct MHD_Daemon *open_http(struct exporter *exporter, const struct endpoint *listen)
{
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(listen->port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = v4.sin_port};
    memcpy(&v4.sin_addr, listen->ip.octets + 12, sizeof(v4.sin_addr));
    memcpy(&v6.sin6_addr, listen->ip.octets, sizeof(v6.sin6_addr));
    const bool is_v4 = ip_is_v4(&listen->ip);
    return MHD_start_daemon(
        MHD_USE_EPOLL | (is_v4 ? 0 : MHD_USE_IPv6), listen->port, NULL, NULL, answer, exporter,
        MHD_OPTION_SOCK_ADDR, is_v4 ? (void *)&v4 : (void *)&v6, MHD_OPTION_CONNECTION_LIMIT,
        MAX_CONNECTIONS, MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, MHD_OPTION_END);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    const struct section *section = config_find(daemon->gateway->config, &metrics_section, "");
    const struct metrics_config *config = section->values;
    struct exporter *exporter = state;
    if (!config->listen.port)
        return true;
    exporter->daemon = daemon;
    exporter->watch = (struct watch){.ready = serve_http, .context = exporter};
    exporter->timer = (struct timer){.fire = run_http, .context = exporter};
    exporter->http = open_http(exporter, &config->listen);
    return (exporter->http &&
            watch_start(daemon->loop, &exporter->watch,
                        MHD_get_daemon_info(exporter->http, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd,
                        POLLIN)) ||
           section_failure(section, "listen", error, "cannot listen there: %s", strerror(errno));
}

static void stop(void *state)
{
    struct exporter *exporter = state;
    watch_stop(&exporter->watch);
    timer_stop(&exporter->timer);
    if (exporter->http)
        MHD_stop_daemon(exporter->http);
}

const struct service metrics_service = {
    .size = sizeof(struct exporter), .start = start, .stop = stop};
