/* The groups whose calls SIP sets up, and who has asked to be in them. It follows the gateway's
 * groups as they come and go. */
#pragma once

#include "lib/control/sip/sip.h"

enum {
    SGID_SIZE = sizeof("wwwwwsssgggg"),
    GROUP_MAX_FOLLOWERS = LEG_MAX_BRANCHES, /* on each side */
};

/* Between the first requests of groups that begin together. */
#define STANDING_STAGGER (2 * MILLISECOND)

struct switchboard;

/* A serving RFSS that has registered with us, or a user who has affiliated. */
struct follower {
    struct sip_peer *peer;
    char user[CALL_URI_MAX]; /* empty for an RFSS */
    int64_t expires;         /* Unix time */
    TAILQ_ENTRY(follower) link;
};

/* Our own place in a group that a peer owns: an affiliation or a registration. On a fixed side it
 * only times the attempts to listen there. */
struct standing {
    struct timer timer;
    struct sip_request *request;
    unsigned failures;
    bool accepted;
    bool subscribed, confirmed; /* of an affiliation, like the next */
    nanos renewal;
    char call_id[24];
    uint32_t sequence;
};

struct talkgroup {
    struct switchboard *board;
    char name[CALL_NAME_MAX];
    char mcptt_id[CALL_URI_MAX];
    char sgid[SGID_SIZE]; /* empty unless its radio side is set up by SIP */
    struct section *section;
    const struct group_config *config;
    uint64_t serial;

    struct talkgroup_side {
        bool fixed;             /* by addresses in the configuration */
        struct sip_peer *owner; /* the controlling server, or the home RFSS; NULL if we are */
        struct standing standing;
        TAILQ_HEAD(, follower) followers;
    } sides[SIDE_COUNT];
    LIST_HEAD(, presence_watch) watches;

    struct bridge *bridge; /* its call, or NULL */
    TAILQ_ENTRY(talkgroup) link;
};

struct roster {
    TAILQ_HEAD(, talkgroup) groups;
    void *by_name, *by_mcptt_id, *by_sgid, *by_subscription;
    uint64_t last_serial;
    size_t last_count;
};

bool roster_open(struct switchboard *board, struct error *error);
void roster_follow(struct switchboard *board);
void roster_close(struct switchboard *board);

/* The indexes hold pointers to text inside a talkgroup, and ignore letter case. */
void roster_index(void **index, const char *key);
void roster_unindex(void **index, const char *key);
struct talkgroup *roster_search(void *const *index, const char *key, size_t offset);
#define roster_find(board, member, key)                                                            \
    roster_search(&(board)->roster.by_##member, key, offsetof(struct talkgroup, member))

/* The RFSS that [group] lmr_home names, or else the first in the group's system; or NULL. */
struct sip_peer *roster_rfss_for(struct sip_service *sip, const struct group_config *config);

/* NULL if there is none, or it has expired. */
struct follower *roster_find_follower(struct talkgroup *group, const struct sip_peer *peer,
                                      const char *user);
/* Adds, renews or with 0 removes one, across restarts too. False if the group is full. */
bool roster_set_follower(struct talkgroup *group, struct sip_peer *peer, const char *user,
                         int64_t seconds);
bool follower_is_current(const struct follower *follower);

/* The next step of a standing comes after that time, or after the pause that its failures earn. */
void standing_wait(struct talkgroup *group, enum side side, nanos delay);
void standing_retry(struct talkgroup *group, enum side side);
void standing_new_call_id(struct standing *standing);
