#include "lib/proto/sip/stack.h"

#include <errno.h>
#include <sofia-sip/nta.h>
#include <sofia-sip/su_log.h>
#include <sofia-sip/tport_tag.h>
#include <stdio.h>

#include "base/log.h"
#include "lib/proto/sip/parser.h"
#include "lib/proto/sip/tls_folder.h"

enum { TLS_CHAIN_DEPTH = 6, SEND_QUEUE_MESSAGES = 1000 };

const char *const sip_transport_names[SIP_TRANSPORT_COUNT] = {"tcp", "tls", "udp"};

static _Thread_local struct {
    struct error reason;
    bool fresh;
} tls_failure;

static void note_tls_failure(const char *line)
{
    static const char chain_error[] = "  err ";
    if (!strncmp(line, chain_error, strlen(chain_error)) && strchr(line, ':'))
        error_set(&tls_failure.reason, "its certificate is not trusted: %s", strchr(line, ':') + 1);
    else if (strstr(line, "Peer Subject Mismatch"))
        error_set(&tls_failure.reason, "its certificate is for another name");
    else if (strstr(line, "TLS setup failed"))
        error_set(&tls_failure.reason, "the TLS handshake failed");
    else
        return;
    tls_failure.fresh = true;
}

__attribute__((format(printf, 2, 0))) static void take_log(void *stream, const char *format,
                                                           va_list arguments)
{
    char line[400];
    vsnprintf(line, sizeof(line), format, arguments);
    line[strcspn(line, "\n")] = '\0';
    note_tls_failure(line);
    log_debug("sofia-sip: %s", line);
}

const char *sip_stack_tls_failure(void)
{
    const bool fresh = tls_failure.fresh;
    tls_failure.fresh = false;
    return fresh ? tls_failure.reason.text : NULL;
}

static bool add_transport(nta_agent_t *agent, const struct sip_listener *listener,
                          const char *folder, struct error *error)
{
    const bool tls = listener->transport == SIP_OVER_TLS, v4 = ip_is_v4(&listener->local.ip);
    const char *name = sip_transport_names[listener->transport];
    char ip[ENDPOINT_TEXT_MAX], port[8] = "*", url[128];
    if (listener->local.port)
        snprintf(port, sizeof(port), "%u", listener->local.port);
    snprintf(url, sizeof(url), "%s:%s%s%s:%s;transport=%s", tls ? "sips" : "sip", v4 ? "" : "[",
             ip_to_text(&listener->local.ip, ip), v4 ? "" : "]", port, name);
    const unsigned policy =
        TPTLS_VERIFY_SUBJECTS_OUT | (listener->verify_clients ? TPTLS_VERIFY_IN : 0);
    /* Version 0 leaves the choice to OpenSSL; the default would insist on TLS 1.0. */
    return nta_agent_add_tport(agent, URL_STRING_MAKE(url), TPTAG_QUEUESIZE(SEND_QUEUE_MESSAGES),
                               TAG_IF(tls, TPTAG_CERTIFICATE(folder)), TPTAG_TLS_VERSION(0),
                               TPTAG_TLS_VERIFY_POLICY(policy),
                               TPTAG_TLS_VERIFY_DEPTH(TLS_CHAIN_DEPTH), TPTAG_TLS_VERIFY_DATE(1),
                               TAG_END()) == 0 ||
           failure(error, "cannot listen for SIP over %s on %s port %s: %s", name, ip, port,
                   errno == EIO ? "the authorities' certificates do not load" : strerror(errno));
}

static bool listen_on(nta_agent_t *agent, const struct sip_listener *listener, struct error *error)
{
    if (listener->transport != SIP_OVER_TLS)
        return add_transport(agent, listener, NULL, error);
    struct tls_folder folder;
    const bool added = tls_folder_open(&folder, listener, error) &&
                       add_transport(agent, listener, folder.path, error);
    tls_folder_close(&folder);
    return added;
}

nta_agent_t *sip_agent_open(su_root_t *root, const struct sip_agent_setup *setup,
                            struct error *error)
{
    su_log_redirect(su_log_default, take_log, NULL);
    su_root_threading(root, 0);
    nta_agent_t *agent = nta_agent_create(root, SIP_NONE, setup->take_stray, setup->context,
                                          NTATAG_UA(1), NTATAG_MCLASS(sip_stack_parser()),
                                          NTATAG_MAXSIZE(setup->max_message), TAG_END());
    if (!agent) {
        error_set(error, "cannot start the SIP stack: %s", strerror(errno));
        return NULL;
    }
    if (setup->parameters)
        nta_agent_set_params(agent, TAG_NEXT(setup->parameters));
    for (size_t i = 0; i < setup->listener_count; i++) {
        if (!listen_on(agent, &setup->listeners[i], error)) {
            nta_agent_destroy(agent);
            return NULL;
        }
    }
    return agent;
}
