/* sofia-sip's start-up and transports, for every part that speaks SIP. An agent runs on the thread
 * of its su_root, which in the daemon is the control thread's: loop_root(). */
#pragma once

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

/* A user agent with no transport yet, for nta_agent_destroy. The library then logs to us, as
 * debug lines, and starts no thread. Requests that match no leg get 481 or 501, and a larger
 * message than `max_message` ends its connection. */
struct nta_agent_s *sip_agent_create(su_root_t *root, size_t max_message, struct error *error);

/* The same, but messages that match no leg or transaction go to `take`, which owns them. */
typedef int sip_stray_handler(struct nta_agent_magic_s *context, struct nta_agent_s *agent,
                              struct msg_s *message, struct sip_s *parsed);
struct nta_agent_s *sip_agent_create_with(su_root_t *root, size_t max_message,
                                          sip_stray_handler *take, void *context,
                                          struct error *error);

struct sip_listener {
    enum sip_transport transport;
    struct endpoint local; /* port 0 for any */

    /* For TLS, in PEM; each may be NULL or empty. A server that we connect to must have a
     * certificate from `ca_file`, or without that from the system's authorities, with the host of
     * the URI as a DNS name or as its common name. */
    const char *ca_file, *certificate_file, *key_file;
    bool verify_clients; /* whoever connects to us needs a certificate from there too */
};

/* Adds a transport, both to listen on and to connect from. An agent takes one of each kind. */
bool sip_agent_listen(struct nta_agent_s *agent, const struct sip_listener *listener,
                      struct error *error);
