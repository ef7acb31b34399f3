/* A bridge is one call that SIP has set up: a session, and a party for each of its dialogs. The
 * MCPTT side has at most one party, and so has the radio side unless we are the group's home.
 *
 * Whoever calls is answered once somebody is there to talk to, and refused once nobody can be. */
#pragma once

#include "base/log.h"
#include "lib/control/b2bua/core/group_registry.h"
#include "lib/control/session/session.h"
#include "lib/control/sip/dialog.h"
#include "lib/proto/sdp/description.h"

struct switchboard {
    struct daemon *daemon;
    struct sip_service *sip;
    struct roster roster;
    struct sip_watcher watcher;
    struct group_watcher group_watcher;
    LIST_HEAD(, bridge) bridges;
    size_t bridge_count;
    uint64_t private_calls, answered, refused;
    bool standby;
};

/* It neither takes nor makes calls as a standby, or while it stops. */
static inline bool switchboard_is_open(const struct switchboard *board)
{
    return !board->standby && !board->daemon->stopping;
}

/* False if it has refused the INVITE, whoever it is for. */
bool switchboard_admits(struct switchboard *board, struct sip_incoming *invite);

static inline enum side side_of_peer(const struct sip_peer *peer)
{
    return peer->kind == PEER_MCPTT ? SIDE_MCPTT : SIDE_LMR;
}

/* Why the other side did not come, in terms that both have. */
enum absence { ABSENT_UNREACHABLE, ABSENT_BUSY, ABSENT_DECLINED, ABSENT_UNKNOWN, ABSENT_FORBIDDEN };

enum absence absence_of_status(int status);

enum party_state {
    PARTY_ARRIVING, /* its offer is being considered */
    PARTY_HELD,     /* its answer is ready, and waits for somebody else */
    PARTY_INVITED,
    PARTY_JOINED,
};

enum party_step { STEP_NONE, STEP_TAKE_OFFER, STEP_MAKE_OFFER, STEP_TAKE_ANSWER };

struct party {
    struct bridge *bridge;
    struct sip_peer *peer;
    enum side side;
    enum party_state state;
    struct sip_dialog *dialog;
    char user[CALL_URI_MAX]; /* the MCPTT user who called, or whom we invite */
    bool focus;              /* we are the controlling function, or the home */
    bool emergency;          /* as far as it knows */
    bool offered_emergency;  /* in the exchange under way, by either of us */

    enum party_step step; /* that the session has not finished */
    bool offering;        /* from making our offer until it is settled */
    bool rang;
    unsigned attempts;
    char *answer; /* while it is held */
    struct timer timer;

    /* Of a serving RFSS, when we are the home. */
    struct branch_peer link;
    char codec[SDP_NAME_MAX];
    uint64_t sdp_version;

    LIST_ENTRY(party) entry;
};

struct bridge {
    struct switchboard *board;
    struct session *session;
    struct talkgroup *group; /* NULL for a private call */
    LIST_HEAD(, party) parties;
    bool emergency, ringing, impatient;
    bool keyed; /* a radio is talking, and waits for the MCPTT side */
    enum absence absence;
    nanos hang_time;
    struct timer review, patience, hang;

    /* A private call's two ends. */
    struct private_call {
        char phone[CALL_URI_MAX], radio[CALL_URI_MAX];
        uint64_t phone_suid, radio_suid;
        struct sip_peer *peers[SIDE_COUNT];
        bool manual; /* the callee is rung first */
    } ends;

    bool stepping;     /* the session is bringing a home's radio side up */
    uint64_t branched; /* the serial of the call that has been given its links */
    LIST_ENTRY(bridge) entry;
};

/* What differs between MCPTT servers and RFSSs. */
struct protocol {
    void (*contact)(const struct party *party, char *out, size_t capacity);
    /* Sends the first INVITE, or a re-INVITE. */
    bool (*invite)(struct party *party, const char *sdp);
    /* Updates `emergency` from a request, if that says anything. False if it is malformed. */
    bool (*read_emergency)(const struct sip_incoming *request, bool *emergency,
                           struct error *error);
    /* What a refusal of our INVITE means. */
    enum absence (*refused)(struct party *party, int status, const sip_t *response);
    /* Refuses the party's request: for `result` if that is not NULL, or else for the absence. */
    void (*refuse)(struct party *party, const struct session_result *result, enum absence absence);

    /* The next step of a group's standing; and its end, which with `withdraw` the peer is told. */
    void (*keep_standing)(struct talkgroup *group);
    void (*forget_group)(struct talkgroup *group, bool withdraw);
};

extern const struct protocol mcptt_protocol, issi_protocol;
extern const struct protocol *const protocols[SIDE_COUNT];

/* bridge.c. The first two return NULL, with the cause, if there can be no call. */
struct bridge *bridge_for_group(struct talkgroup *group, struct sip_peer *caller,
                                struct session_result *refusal);
/* `ends` has its peers, and the identities of both on both sides. */
struct bridge *bridge_for_private_call(struct switchboard *board, const struct group *settings,
                                       const struct private_call *ends,
                                       struct session_result *refusal);
/* A group with a fixed side always has a call, so that a talker there can set up the other. */
void bridge_keep_listening(struct talkgroup *group);
/* Hangs up on everybody. */
void bridge_destroy(struct bridge *bridge);
/* Invites those of one side who should be in the call, and are not. */
void bridge_gather(struct bridge *bridge, enum side side);
/* Soon, but not before the caller has returned: answers, refuses or ends what is due. */
void bridge_review(struct bridge *bridge);
/* A party has just come or gone. */
void bridge_note_arrival(struct bridge *bridge, const struct party *party);
void bridge_note_departure(struct bridge *bridge, const struct party *party);
/* Drops the party that bridge_find_party finds, if any, for one that may take its place. */
void bridge_make_way(struct bridge *bridge, enum side side, const struct sip_peer *peer);
/* More than a chat group that waits for a talker. */
bool bridge_is_under_way(const struct bridge *bridge);
/* With a NULL peer, any of that side. */
struct party *bridge_find_party(const struct bridge *bridge, enum side side,
                                const struct sip_peer *peer);

static inline bool bridge_is_home(const struct bridge *bridge)
{
    return bridge->group && *bridge->group->sgid && !bridge->group->sides[SIDE_LMR].owner;
}

static inline bool bridge_is_chat(const struct bridge *bridge)
{
    return bridge->group && bridge->group->config->sip.chat;
}

#define FOR_EACH_PARTY(party, bridge)                                                              \
    for (struct party * (party), *next_ = LIST_FIRST(&(bridge)->parties);                          \
         ((party) = next_) && (next_ = LIST_NEXT(party, entry), true);)

/* party.c */
struct party_setup {
    const char *user;
    bool focus, emergency;
};

void party_arrive(struct bridge *bridge, struct sip_incoming *invite,
                  const struct party_setup *setup);
void party_invite(struct bridge *bridge, struct sip_peer *peer, const struct party_setup *setup);
/* Of one that is held. */
void party_answer(struct party *party);
/* A re-INVITE, unless an exchange is under way. */
void party_update(struct party *party);
/* Refuses, cancels or hangs up, and frees it. */
void party_leave(struct party *party, const char *reason);
/* The end of its `step`. */
void party_finish_step(struct party *party, const struct session_result *result);

/* home.c: the steps of a serving RFSS, in place of the session's own. Only a refusal finishes at
 * once. */
void home_begin_step(struct party *party, const struct sip_part *sdp);
/* For the review: brings the session and the call's links into line with the parties. */
void home_advance(struct bridge *bridge);
