/* What the files of this folder share. */
#pragma once

#include <dirent.h>

#include "lib/control/sip/sip.h"

struct sip_route {
    sip_handler *handler;
    void *context;
};

struct sip_service {
    struct daemon *daemon;
    struct section *section;
    const struct sip_config *config;
    char identity[CALL_URI_MAX];
    nta_agent_t *agent; /* NULL without [sip] */

    struct sip_peer *peers;
    size_t peer_count;
    LIST_HEAD(, sip_watcher) watchers;
    LIST_HEAD(, sip_request) requests;
    LIST_HEAD(, sip_dialog) dialogs;
    size_t dialog_count;
    struct sip_route routes[PEER_KIND_COUNT][sip_method_publish + 1];
    uint64_t strangers, refused;
    nanos next_complaint;
    struct timer sweep_timer;
    DIR *descriptors;
};

/* peer.c */
void sip_peers_open(struct sip_service *sip);
void sip_peers_close(struct sip_service *sip);
/* NULL for a stranger. With `expected`, that peer or NULL. */
struct sip_peer *sip_identify(struct sip_service *sip, msg_t *request, struct sip_peer *expected);
bool sip_is_from_a_peer(const struct sip_service *sip, const struct ip_address *ip);

/* strangers.c */
bool sip_strangers_open(struct sip_service *sip, struct error *error);
void sip_strangers_close(struct sip_service *sip);

/* incoming.c */
sip_stray_handler sip_take_stray;
int sip_take_request(void *service, nta_leg_t *leg, nta_incoming_t *transaction,
                     const sip_t *message);
/* NULL if it has refused the request. */
struct sip_incoming *sip_admit(struct sip_service *sip, nta_incoming_t *transaction,
                               struct sip_peer *expected);
/* Replies, and leaves the request to the caller. */
void sip_respond(struct sip_incoming *request, const struct sip_reply *reply);
void sip_incoming_free(struct sip_incoming *request);
void sip_answer_options(struct sip_incoming *request);
/* The Allow line. */
const char *sip_allowed(const struct sip_peer *peer);
/* The leg of the dialog that the request begins. Replies will have its tag. */
nta_leg_t *sip_accept_leg(struct sip_incoming *request, nta_request_f *callback, void *context);

/* dialog.c */
void sip_free_dialogs(struct sip_service *sip);

/* outgoing.c */
/* A leg that has our From tag and a Call-ID, or NULL. */
nta_leg_t *sip_open_leg(struct sip_peer *peer, const struct sip_outgoing *outgoing,
                        nta_request_f *callback, void *context);
/* `uri` may be NULL in a dialog, and `sequence` must be the leg's next. NULL on failure. */
nta_outgoing_t *sip_transmit(struct sip_peer *peer, nta_leg_t *leg,
                             const struct sip_outgoing *outgoing, nta_response_f *callback,
                             void *context);
void sip_abandon_all(struct sip_service *sip);

/* A body as tags take it. */
struct sip_content {
    char type[SIP_TYPE_MAX];
    sip_payload_t payload;
};

/* Free payload.pl_data afterwards. */
void sip_content_make(const struct sip_peer *peer, const struct sip_body *body,
                      struct sip_content *content);
#define SIP_CONTENT_TAGS(content)                                                                  \
    TAG_IF(*(content).type, SIPTAG_CONTENT_TYPE_STR((content).type)),                              \
        TAG_IF((content).payload.pl_len, SIPTAG_PAYLOAD(&(content).payload))
