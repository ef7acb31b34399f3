/* Calls that are set up by SDP offer and answer (RFC 3264), for the socket and for SIP alike.
 *
 * A session has two sides. Each has its own exchange of SDP with its own peer, and comes up and
 * goes down when it likes: the gateway ends both streams, so neither waits for the other's SDP.
 *
 *     the peer offers    session_take_offer (which gives the answer)
 *     we offer           session_make_offer, then session_take_answer or session_withdraw
 *
 * Either may be repeated on a side that is up, as an update. One that changes nothing loses no
 * frame, and one that is refused leaves the side as it was. A side whose addresses are in the
 * group's configuration is fixed: it is up from the start, and takes no SDP.
 *
 * It is for services that come after session_service in services.def, on the control thread. */
#pragma once

#include "keys/kms/initiator.h"
#include "lib/control/daemon/daemon.h"
#include "lib/proto/sdp/dialect.h"

struct sessions;
struct session;

enum session_cause {
    SESSION_OK,
#define CAUSE(constant, name, sip_status) SESSION_##constant,
#include "lib/control/session/causes.def"
#undef CAUSE
};

/* "bad_sdp" and so on. */
const char *session_cause_name(enum session_cause cause);
/* The SIP status that suits it, for a service with no better idea. */
int session_cause_status(enum session_cause cause);

/* Its pointers last until the callback that was given it returns. */
struct session_result {
    enum session_cause cause;
    struct error error; /* in words, unless the cause is SESSION_OK */
    const char *sdp;    /* to send to that side's peer; NULL after session_take_answer */
    const char *krr;    /* with SESSION_UNACCEPTABLE_KMS: a KMS_REDIRECT_CONTENT_TYPE body */
};

/* Called once, and never before the function that took it has returned. It is not called if the
 * side is released or withdrawn first, or the session ends. It may delete the session. */
typedef void session_done(void *context, struct session *session, enum side side,
                          const struct session_result *result);

enum session_event_kind {
    SESSION_EVENT_MEDIA,     /* `media`: a spurt began or ended, and so on */
    SESSION_EVENT_SIDE_DOWN, /* our offer on `side` was never answered */
    SESSION_EVENT_CHANGED,   /* it has taken its group's new settings, perhaps in a new call */
    SESSION_EVENT_ENDED,     /* for `cause`. The session is freed when the listener returns */
};

struct session_event {
    enum session_event_kind kind;
    enum side side;
    enum session_cause cause;
    const struct call_event *media;
};

/* It may delete the session, which does nothing during SESSION_EVENT_ENDED. */
typedef void session_listener(void *owner, struct session *session,
                              const struct session_event *event);

/* All text is copied. Members that are left as zeros have their defaults. */
struct session_setup {
    const char *name; /* unique among calls, and shorter than CALL_NAME_MAX */

    /* The [group] that gives the settings, by its name or its MCPTT ID. A private call takes its
     * radio system and keys from one. The session follows its changes, even with `config`. */
    const char *group;
    const struct call_config *config; /* in place of the group's, which is then optional */

    /* A private call names the phone's user, and the radio by either or both of its IDs. */
    const char *mcptt_user;
    const char *lmr_user;
    uint32_t lmr_unit;
    bool first_to_answer; /* the PCK travels in the answer (TS 33.180 7.2.3) */

    bool persistent;    /* a chat group: neither silence nor a lone side ends it */
    const char *origin; /* the service's name, which is not copied */
    session_listener *listener;
    void *owner;
};

/* For one exchange; NULL will do for the defaults. */
struct session_options {
    const struct sdp_dialect *dialect; /* of this MCPTT peer, in place of the group's */

    /* The MCPTT side. */
    enum floor_role floor_role; /* in place of the group's, if neither is FLOOR_NONE */
    bool implicit_request;      /* in our offer: a radio has already keyed up */
    enum carriage carriage;     /* what our offer asks for, if more than the group's setting */
    const char *krr;            /* the KRR that refused our last offer, to do better this time */
    size_t krr_size;
};

enum session_side_state { SESSION_SIDE_DOWN, SESSION_SIDE_OFFERED, SESSION_SIDE_UP };

struct sessions *sessions_of(struct daemon *daemon);

/* NULL, with the cause and its words in `refusal`. */
struct session *session_create(struct sessions *sessions, const struct session_setup *setup,
                               struct session_result *refusal);
/* For its owner, who hears no more of it. */
void session_delete(struct session *session);
/* For anybody else: the owner hears SESSION_EVENT_ENDED. */
void session_end(struct session *session, enum session_cause cause);

/* A side does one of these three at a time. Another meanwhile is refused with SESSION_PENDING, as
 * is the peer's offer while ours has no answer. The SDP need not be terminated, and is copied. */
void session_take_offer(struct session *session, enum side side, const char *sdp, size_t size,
                        const struct session_options *options, session_done *done, void *context);
void session_make_offer(struct session *session, enum side side,
                        const struct session_options *options, session_done *done, void *context);
/* An answer that is refused withdraws the offer. One that differs from it on end-to-end encryption
 * also releases the side. */
void session_take_answer(struct session *session, enum side side, const char *sdp, size_t size,
                         session_done *done, void *context);

/* Who has answered a first-to-answer call, before session_take_answer. False if it is too long. */
bool session_name_answerer(struct session *session, const char *mcptt_user);

/* Gives up the exchange under way, as when the peer refuses our offer. A side that was up stays. */
void session_withdraw(struct session *session, enum side side);
/* Takes one side down. It may be set up again. The media plane takes a call on when both sides are
 * up, or a persistent one when either is, and keeps it until both are down. A spurt toward a side
 * that is down is still reported, as the cue to set that side up. */
void session_release(struct session *session, enum side side);

/* NULL if there is none. */
struct session *session_find(const struct sessions *sessions, const char *name);

const char *session_name(const struct session *session);
enum session_side_state session_side_state(const struct session *session, enum side side);
bool session_side_is_fixed(const struct session *session, enum side side);
/* What has been agreed so far. */
const struct call_config *session_configuration(const struct session *session);
/* NULL while the media plane has no call for it. An update may replace the call. */
struct live_call *session_call(const struct session *session);
/* It asks the media plane, so it is right even if a spurt's events were lost. */
bool session_is_talking(const struct session *session);
