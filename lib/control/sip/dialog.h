/* An INVITE dialog with a peer: its transactions, glare, CANCEL, a lost ACK, and toward an MCPTT
 * server its session timer (RFC 4028). Once closed, it winds itself up. */
#pragma once

#include "lib/control/sip/sip.h"

struct sip_dialog;

/* Each may close the dialog. None is called after that. */
struct sip_dialog_handlers {
    /* A re-INVITE or UPDATE with a body, for sip_dialog_respond. */
    void (*request)(void *owner, const struct sip_incoming *request);
    /* To our INVITE, provisional or final; a 2xx has been acknowledged. `response` may be NULL. */
    void (*response)(void *owner, int status, const sip_t *response);
    /* The session needs a re-INVITE, since the peer takes no UPDATE. */
    void (*refresh)(void *owner);
    /* It must close the dialog. */
    void (*ended)(void *owner, const char *reason);
};

struct sip_dialog_setup {
    const struct sip_dialog_handlers *handlers;
    void *owner;
    const char *contact; /* the header's value */
};

/* Takes an INVITE, for sip_dialog_respond. */
struct sip_dialog *sip_dialog_accept(struct sip_incoming *invite,
                                     const struct sip_dialog_setup *setup);
/* False if it has refused the INVITE, for too short a session. */
bool sip_dialog_is_acceptable(struct sip_incoming *invite);
/* For sip_dialog_invite. */
struct sip_dialog *sip_dialog_create(struct sip_peer *peer, const struct sip_dialog_setup *setup);

/* The first INVITE, another after that was refused, or a re-INVITE, which needs no URIs. False if
 * it cannot be sent, as while another exchange is under way. */
bool sip_dialog_invite(struct sip_dialog *dialog, const struct sip_outgoing *invite);
/* To the request that waits. */
void sip_dialog_respond(struct sip_dialog *dialog, const struct sip_reply *reply);
/* By CANCEL or BYE; or 487, if a request still waits. */
void sip_dialog_close(struct sip_dialog *dialog);
