/* The daemon's SIP service: transports, the configured peers, and single requests to and from
 * them. It is for services that come after sip_service in services.def, on the control thread.
 * Without a [sip] section it has no peers and opens nothing. */
#pragma once

#include "lib/control/daemon/daemon.h"
#include "lib/control/sip/config.h"
#include "lib/proto/sip/message.h"

struct sip_service;
struct sip_request;

/* It lasts as long as the service. */
struct sip_peer {
    struct sip_service *sip;
    enum peer_kind kind;
    const char *name;
    const struct peer_config *config;
    bool lost; /* it has not answered our last OPTIONS, nor sent anything since */

    /* The service's own. */
    struct section *section;
    char next_hop[SIP_HOST_MAX + 128];
    struct timer ping_timer;
    struct sip_request *ping;
};

struct sip_service *sip_service_of(struct daemon *daemon);
const struct sip_config *sip_configuration(const struct sip_service *sip);
/* Our public service identity. */
const char *sip_identity(const struct sip_service *sip);

/* The peers of a kind, in the file's order: begin with NULL, and stop at NULL. */
struct sip_peer *sip_next_peer(struct sip_service *sip, enum peer_kind kind, struct sip_peer *last);
/* NULL if there is none. */
struct sip_peer *sip_find_peer(struct sip_service *sip, enum peer_kind kind, const char *name);
/* The MCPTT server with that user's or group's domain, or else one that lists none; or NULL. */
struct sip_peer *sip_server_for(struct sip_service *sip, const char *mcptt_id);

/* Hears when a peer's `lost` changes. Its owner sets the first two members. */
struct sip_watcher {
    void (*changed)(void *context, struct sip_peer *peer);
    void *context;
    LIST_ENTRY(sip_watcher) link;
};

void sip_watch(struct sip_service *sip, struct sip_watcher *watcher);

/* ---- Requests from peers ---- */

/* It lasts until its final reply, which must be sent before its handler's service has stopped. */
struct sip_incoming {
    struct sip_peer *peer;
    const sip_t *message;
    struct sip_body body;
    nta_incoming_t *transaction;
    msg_t *held;
};

/* It replies, now or later. Strangers, and malformed bodies, have been refused already. */
typedef void sip_handler(void *context, struct sip_incoming *request);

/* For requests outside any dialog, and for SUBSCRIBE and NOTIFY within one too. A method with no
 * handler gets 405. */
void sip_serve(struct sip_service *sip, enum peer_kind kind, sip_method_t method,
               sip_handler *handler, void *context);

struct sip_reply {
    int status;
    const char *warning; /* any text, such as "120 user is not affiliated"; or NULL */
    const char *headers; /* lines that each end in CRLF, with no text of a peer's; or NULL */
    const struct sip_body *body;
};

void sip_reply(struct sip_incoming *request, const struct sip_reply *reply);
#define sip_reply_with(request, ...) sip_reply(request, &(struct sip_reply){__VA_ARGS__})

/* ---- Requests to peers ---- */

struct sip_outgoing {
    const char *method;
    const char *uri;
    const char *from, *to; /* URIs. NULL for our identity, and for `uri` */
    const char *headers;   /* as in a reply */
    const struct sip_body *body;
    const char *call_id; /* with `sequence`, for one of a series; or NULL */
    uint32_t sequence;
};

/* Called once, with the final status, and never before sip_send has returned. Silence is a 408,
 * and a transport's failure a 503. `response` may be NULL. */
typedef void sip_answered(void *context, int status, const sip_t *response);

/* Everything is copied. With no `answered` it returns NULL, and the outcome is not reported. */
struct sip_request *sip_send(struct sip_peer *peer, const struct sip_outgoing *outgoing,
                             sip_answered *answered, void *context);
/* Before it is answered: its callback is then not called. NULL is allowed. */
void sip_abandon(struct sip_request *request);
