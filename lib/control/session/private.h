/* What the parts of the session service share. */
#pragma once

#include "keys/mikey/mikey.h"
#include "lib/control/session/ports.h"
#include "lib/control/session/replay_cache.h"
#include "lib/control/session/session.h"
#include "lib/proto/sdp/description.h"

enum {
    SESSION_CAUSE_COUNT = SESSION_OK + 1
#define CAUSE(constant, name, sip_status) +1 /* NOLINT(bugprone-macro-parentheses) */
#include "lib/control/session/causes.def"
#undef CAUSE
};

struct sessions {
    struct daemon *daemon;
    struct group_watcher watcher;
    struct port_pool ports;
    struct replay_cache replays;
    TAILQ_HEAD(, session) all;
    struct session *next_swept; /* a listener may delete any session during a sweep */
    void *by_name;
    size_t count;
    uint64_t created, refusals[SESSION_CAUSE_COUNT];
    nanos next_sweep;
};

enum { PORT_FLOOR = SIDE_COUNT, SESSION_PORTS }; /* after each side's voice */

struct session_side {
    bool fixed, up;
    struct exchange *exchange; /* under way; or NULL */
    struct exchange *offer;    /* ours, which has no answer yet; or NULL */

    /* Of the last SDP that we wrote. */
    struct sdp_layout layout;
    uint64_t version;
    char *sdp;
    char codec[SDP_NAME_MAX]; /* as the peer spells it; or empty */
};

/* A private call's key. */
struct session_key {
    char *message; /* that carried the PCK in use, in base64; or NULL */
    uint32_t id;
    struct kms_attempt *attempt; /* the KMSs that our offers have tried; or NULL */
};

struct session {
    char name[CALL_NAME_MAX]; /* first, so that a name can stand for a session in a search */
    struct section *group;    /* held, as it was when last followed; NULL if it has none */
    struct sessions *sessions;
    TAILQ_ENTRY(session) link;
    const char *origin;
    session_listener *listener;
    void *owner;
    bool persistent, is_private, first_to_answer, has_run, ending;
    bool settings_given; /* by its owner, who then chooses the radio side's role */
    char mcptt_user[CALL_URI_MAX], lmr_user[CALL_URI_MAX];

    struct call_policy policy;
    struct call_config base;   /* before any negotiation */
    struct call_config agreed; /* changed member by member, since it is compared with memcmp */
    struct live_call *call;
    uint16_t ports[SESSION_PORTS];
    uint32_t id, floor_ssrc;
    nanos last_activity;

    struct session_side sides[SIDE_COUNT];
    LIST_HEAD(, exchange) exchanges; /* all whose `done` is still to be called */
    struct session_key key;
};

enum exchange_kind { TAKE_OFFER, MAKE_OFFER, TAKE_ANSWER };

/* One step of an offer and answer. Nothing in the session changes until it has succeeded. */
struct exchange {
    struct session *session; /* NULL once it has been given up */
    LIST_ENTRY(exchange) link;
    enum exchange_kind kind;
    enum side side;
    session_done *done;
    void *context;
    nanos began;

    struct sdp_dialect dialect;     /* with the defaults filled in */
    struct session_options options; /* without its pointers */

    struct sdp_description theirs, ours;
    struct call_config next; /* of which this side's part counts */
    char codec[SDP_NAME_MAX];
    struct key_job *key_job; /* NULL unless a new PCK comes or goes */
    struct session_result result;
};

#define refuse(result, why, ...)                                                                   \
    ((result)->cause = SESSION_##why, failure(&(result)->error, __VA_ARGS__))

static inline struct gateway *session_gateway(const struct session *session)
{
    return session->sessions->daemon->gateway;
}

static inline struct endpoint *local_of(struct call_config *config, enum side side)
{
    return side == SIDE_MCPTT ? &config->mcptt.local : &config->lmr.local;
}

static inline struct endpoint *remote_of(struct call_config *config, enum side side)
{
    return side == SIDE_MCPTT ? &config->mcptt.remote : &config->lmr.remote;
}

/* session.c */
void session_count_refusal(struct sessions *sessions, const char *name,
                           const struct session_result *result);
void session_notify(struct session *session, struct session_event event);
void session_announce_side(struct session *session, enum side side);

/* follow.c */
/* It may end the session. */
void session_follow_group(struct session *session);

/* exchange.c */
/* The last step, for the control thread's loop or a job's end. It frees the exchange, or keeps it
 * as the offer. */
void exchange_conclude(void *context);

/* negotiate.c: codecs and protection. Each fills in `next`, `ours` or both. */
bool negotiate_answer(struct exchange *exchange);
bool negotiate_offer(struct exchange *exchange);
bool negotiate_accept(struct exchange *exchange, const struct sdp_description *offer);

/* negotiate_floor.c: their parts for floor control. */
bool negotiate_floor_answer(struct exchange *exchange);
void negotiate_floor_offer(struct exchange *exchange);
bool negotiate_floor_accept(struct exchange *exchange, const struct sdp_floor *offered);

/* media.c */
/* Takes its ports, and gives the sides that are not fixed their local endpoints. */
bool media_open(struct session *session, struct session_result *result);
void media_close(struct session *session);
/* Puts the peer's endpoints in `next`. For its offer, it also chooses our address. */
bool media_meet_peer(struct exchange *exchange);
/* Makes `config` the agreed one, and the media plane follow it; or else changes nothing. */
bool media_apply(struct session *session, const struct call_config *config,
                 struct session_result *result);
bool media_is_protected(const struct session *session, enum side side);

/* keying.c */
/* Sets up `key_job` if the step needs a PCK opened or made. `krr` may be NULL. */
bool keying_plan(struct exchange *exchange, const char *krr, size_t krr_size);
/* Ends in exchange_conclude. */
void keying_start(struct exchange *exchange);
/* Takes the job's outcome into the exchange. */
bool keying_collect(struct exchange *exchange);
/* The new key goes into the table before the call changes, and is then kept or taken out. */
bool keying_install(struct session *session, const struct key_job *job,
                    struct session_result *result);
void keying_settle(struct session *session, const struct key_job *job, bool keep);
void keying_free_job(struct key_job *job);
void keying_forget(struct session *session);
