/* The back-to-back user agent (B2BUA), and its calls. A call is a session, and a leg for each of
 * its SIP dialogs. The MCPTT side has at most one leg, and so has the radio side unless we are the
 * group's home.
 *
 * Whoever calls is answered once somebody is there to talk to, and refused once nobody can be. */
#pragma once

#include "base/log.h"
#include "lib/control/b2bua/core/group_registry.h"
#include "lib/control/session/session.h"
#include "lib/control/sip/dialog.h"
#include "lib/proto/sdp/description.h"

struct b2bua {
    struct daemon *daemon;
    struct sip_service *sip;
    const struct b2bua_protocol *protocols[SIDE_COUNT];
    struct group_registry registry;
    struct sip_watcher watcher;
    struct group_watcher group_watcher;
    LIST_HEAD(, b2bua_call) calls;
    size_t call_count;
    uint64_t private_calls, answered, refused;
    bool standby;
};

/* It neither takes nor makes calls as a standby, or while it stops. */
static inline bool b2bua_is_open(const struct b2bua *b2bua)
{
    return !b2bua->standby && !b2bua->daemon->stopping;
}

/* False if it has refused the INVITE, whoever it is for. */
bool b2bua_admits(struct b2bua *b2bua, struct sip_incoming *invite);

static inline enum side b2bua_side_of_peer(const struct sip_peer *peer)
{
    return peer->kind == PEER_MCPTT ? SIDE_MCPTT : SIDE_LMR;
}

/* Why the other side did not come, in terms that both have. */
enum release_cause {
    RELEASE_UNREACHABLE,
    RELEASE_BUSY,
    RELEASE_DECLINED,
    RELEASE_UNKNOWN,
    RELEASE_FORBIDDEN
};

enum release_cause b2bua_cause_of_status(int status);

enum b2bua_leg_state {
    LEG_ARRIVING, /* its offer is being considered */
    LEG_PENDING,  /* its answer is ready, and waits for somebody else */
    LEG_INVITED,
    LEG_JOINED,
};

enum b2bua_leg_step { STEP_NONE, STEP_TAKE_OFFER, STEP_MAKE_OFFER, STEP_TAKE_ANSWER };

struct b2bua_leg {
    struct b2bua_call *call;
    struct sip_peer *peer;
    enum side side;
    enum b2bua_leg_state state;
    struct sip_dialog *dialog;
    char user[CALL_URI_MAX]; /* the MCPTT user who called, or whom we invite */
    bool focus;              /* we are the controlling function, or the home */
    bool emergency;          /* as far as it knows */
    bool offered_emergency;  /* in the exchange under way, by either of us */

    enum b2bua_leg_step step; /* that the session has not finished */
    bool offering;            /* from making our offer until it is settled */
    bool rang;
    unsigned attempts;
    char *answer; /* while it is pending */
    struct timer timer;

    /* Of a serving RFSS, when we are the home. */
    struct branch_peer link;
    char codec[SDP_NAME_MAX];
    uint64_t sdp_version;

    LIST_ENTRY(b2bua_leg) entry;
};

struct b2bua_call {
    struct b2bua *b2bua;
    struct session *session;
    struct talkgroup *group; /* NULL for a private call */
    LIST_HEAD(, b2bua_leg) legs;
    bool emergency, ringing;
    bool waited; /* `wait` has run out, so RFSSs may talk without the MCPTT side */
    bool keyed;  /* a radio is talking, and waits for the MCPTT side */
    enum release_cause cause;
    nanos hang_time;
    struct timer review, wait, hang;

    /* A private call's two ends. */
    struct private_call {
        char phone[CALL_URI_MAX], radio[CALL_URI_MAX];
        uint64_t phone_suid, radio_suid;
        struct sip_peer *peers[SIDE_COUNT];
        bool manual; /* the callee is rung first */
    } ends;

    bool stepping;     /* the session is bringing a home's radio side up */
    uint64_t branched; /* the serial of the call that has been given its links */
    LIST_ENTRY(b2bua_call) entry;
};

/* What differs between MCPTT servers and RFSSs. */
struct b2bua_protocol {
    void (*contact)(const struct b2bua_leg *leg, char *out, size_t capacity);
    /* Sends the first INVITE, or a re-INVITE. */
    bool (*invite)(struct b2bua_leg *leg, const char *sdp);
    /* Updates `emergency` from a request, if that says anything. False if it is malformed. */
    bool (*read_emergency)(const struct sip_incoming *request, bool *emergency,
                           struct error *error);
    /* What a refusal of our INVITE means. */
    enum release_cause (*refused)(struct b2bua_leg *leg, int status, const sip_t *response);
    /* Refuses the leg's request: for `result` if that is not NULL, or else for `cause`. */
    void (*refuse)(struct b2bua_leg *leg, const struct session_result *result,
                   enum release_cause cause);

    /* The next step of a group's registration. */
    void (*keep_registration)(struct talkgroup *group);
    /* The group is going. With `withdraw`, the peer is told that our registration ends. */
    void (*forget_group)(struct talkgroup *group, bool withdraw);
};

extern const struct b2bua_protocol mcptt_protocol, issi_protocol;

/* call.c. The first two return NULL, with the cause, if there can be no call. */
struct b2bua_call *b2bua_call_for_group(struct talkgroup *group, struct sip_peer *caller,
                                        struct session_result *refusal);
/* `ends` has its peers, and the identities of both on both sides. */
struct b2bua_call *b2bua_call_create_private(struct b2bua *b2bua, const struct group *settings,
                                             const struct private_call *ends,
                                             struct session_result *refusal);
/* A group with a fixed side always has a call, so that a talker there can set up the other. */
void b2bua_call_keep_listening(struct talkgroup *group);
/* Hangs up on everybody. */
void b2bua_call_destroy(struct b2bua_call *call);
/* Invites those of one side who should be in the call, and are not. */
void b2bua_call_invite_side(struct b2bua_call *call, enum side side);
/* Soon, but not before the caller has returned: answers, refuses or ends what is due. */
void b2bua_call_review(struct b2bua_call *call);
/* A leg has just come or gone. */
void b2bua_call_note_arrival(struct b2bua_call *call, const struct b2bua_leg *leg);
void b2bua_call_note_departure(struct b2bua_call *call, const struct b2bua_leg *leg);
/* Drops the leg that b2bua_call_find_leg finds, if any, for one that may take its place. */
void b2bua_call_drop_leg(struct b2bua_call *call, enum side side, const struct sip_peer *peer);
/* More than a chat group that waits for a talker. */
bool b2bua_call_is_under_way(const struct b2bua_call *call);
/* With a NULL peer, any of that side. */
struct b2bua_leg *b2bua_call_find_leg(const struct b2bua_call *call, enum side side,
                                      const struct sip_peer *peer);

static inline bool b2bua_call_is_home(const struct b2bua_call *call)
{
    return call->group && *call->group->sgid && !call->group->sides[SIDE_LMR].owner;
}

static inline bool b2bua_call_is_chat(const struct b2bua_call *call)
{
    return call->group && call->group->config->sip.chat;
}

#define FOR_EACH_LEG(leg, call)                                                                    \
    for (struct b2bua_leg * (leg), *next_ = LIST_FIRST(&(call)->legs);                             \
         ((leg) = next_) && (next_ = LIST_NEXT(leg, entry), true);)

/* leg.c */
struct b2bua_leg_setup {
    const char *user;
    bool focus, emergency;
};

void b2bua_leg_take_invite(struct b2bua_call *call, struct sip_incoming *invite,
                           const struct b2bua_leg_setup *setup);
void b2bua_leg_invite(struct b2bua_call *call, struct sip_peer *peer,
                      const struct b2bua_leg_setup *setup);
/* Of one that is pending. */
void b2bua_leg_answer(struct b2bua_leg *leg);
/* A re-INVITE, unless an exchange is under way. */
void b2bua_leg_update(struct b2bua_leg *leg);
/* Refuses, cancels or hangs up, and frees it. */
void b2bua_leg_release(struct b2bua_leg *leg, const char *reason);
/* The end of its `step`. */
void b2bua_leg_finish_step(struct b2bua_leg *leg, const struct session_result *result);

/* home.c: the steps of a serving RFSS, in place of the session's own. Only a refusal finishes at
 * once. */
void b2bua_home_begin_step(struct b2bua_leg *leg, const struct sip_part *sdp);
/* For the review: brings the session and the call's links into line with the legs. */
void b2bua_home_advance(struct b2bua_call *call);
