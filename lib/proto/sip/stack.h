/* sofia-sip's start-up and transports, for every part that speaks SIP. An agent runs on the thread
 * of its su_root, which in the daemon is the control thread's: loop_root(). */
#pragma once

#include <sofia-sip/su_tag.h>
#include <sofia-sip/su_wait.h>

#include "base/endpoint.h"
#include "base/error.h"

struct msg_s;
struct nta_agent_magic_s;
struct nta_agent_s;
struct sip_s;

enum sip_transport { SIP_OVER_TCP, SIP_OVER_TLS, SIP_OVER_UDP, SIP_TRANSPORT_COUNT };

extern const char *const sip_transport_names[SIP_TRANSPORT_COUNT]; /* "tcp" and so on */

/* Why a TLS handshake on this thread last failed, or NULL. Asking forgets it. The library reports
 * every such failure as a 503, and gives the reason only to its log. */
const char *sip_stack_tls_failure(void);

struct sip_listener {
    enum sip_transport transport;
    struct endpoint local; /* port 0 for any */

    /* For TLS, in PEM; each may be NULL or empty. A server that we connect to must have a
     * certificate from `ca_file`, or without that from the system's authorities, with the host of
     * the URI as a DNS name or as its common name. */
    const char *ca_file, *certificate_file, *key_file;
    bool verify_clients; /* whoever connects to us needs a certificate from there too */
};

/* Takes a message that matches no leg or transaction, and owns it. */
typedef int sip_stray_handler(struct nta_agent_magic_s *context, struct nta_agent_s *agent,
                              struct msg_s *message, struct sip_s *parsed);

struct sip_agent_setup {
    size_t max_message;       /* a larger one ends its connection */
    const tagi_t *parameters; /* for nta_agent_set_params; or NULL */

    /* Each is both to listen on and to connect from. At most one of each transport. */
    const struct sip_listener *listeners;
    size_t listener_count;

    sip_stray_handler *take_stray; /* without it, such requests get 481 or 501 */
    void *context;
};

/* A user agent with all of its transports, for nta_agent_destroy; or NULL. The library then logs to
 * us, as debug lines, and starts no thread. */
struct nta_agent_s *sip_agent_open(su_root_t *root, const struct sip_agent_setup *setup,
                                   struct error *error);
