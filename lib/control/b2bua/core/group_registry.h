/* The groups whose calls SIP sets up, and who has asked to be in them. It is kept in step with the
 * gateway's groups as they come and go. */
#pragma once

#include "lib/control/sip/sip.h"

enum {
    SGID_SIZE = sizeof("wwwwwsssgggg"),
    GROUP_MAX_MEMBERS = LEG_MAX_BRANCHES, /* on each side */
};

/* Between the first requests of groups that begin together. */
#define REGISTRATION_STAGGER (2 * MILLISECOND)

struct b2bua;

/* A serving RFSS that has registered with us, or a user who has affiliated. */
struct group_member {
    struct sip_peer *peer;
    char user[CALL_URI_MAX]; /* empty for an RFSS */
    int64_t expires;         /* Unix time */
    TAILQ_ENTRY(group_member) link;
};

/* Our own place in a group that a peer owns: an affiliation or a registration. On a fixed side it
 * only times the attempts to listen there. */
struct registration {
    struct timer timer;
    struct sip_request *request;
    unsigned failures;
    bool accepted;
    bool subscribed, confirmed; /* of an affiliation */
    nanos renewal;              /* likewise */
    char call_id[24];
    uint32_t sequence;
};

struct talkgroup {
    struct b2bua *b2bua;
    char name[CALL_NAME_MAX];
    char mcptt_id[CALL_URI_MAX];
    char sgid[SGID_SIZE]; /* empty unless its radio side is set up by SIP */
    struct section *section;
    const struct group_config *config;
    uint64_t serial;

    struct talkgroup_side {
        bool fixed;             /* by addresses in the configuration */
        struct sip_peer *owner; /* the controlling server, or the home RFSS; NULL if we are */
        struct registration registration;
        TAILQ_HEAD(, group_member) members;
    } sides[SIDE_COUNT];
    LIST_HEAD(, presence_watch) watches;

    struct b2bua_call *call; /* or NULL */
    TAILQ_ENTRY(talkgroup) link;
};

struct group_registry {
    TAILQ_HEAD(, talkgroup) groups;
    void *by_name, *by_mcptt_id, *by_sgid, *by_subscription;
    uint64_t last_serial;
    size_t last_count;
};

bool group_registry_open(struct b2bua *b2bua, struct error *error);
void group_registry_sync(struct b2bua *b2bua);
void group_registry_close(struct b2bua *b2bua);

/* The indexes hold pointers to text inside a talkgroup, and ignore letter case. */
void group_registry_index(void **index, const char *key);
void group_registry_unindex(void **index, const char *key);
struct talkgroup *group_registry_search(void *const *index, const char *key, size_t offset);
#define group_registry_find(b2bua, member, key)                                                    \
    group_registry_search(&(b2bua)->registry.by_##member, key, offsetof(struct talkgroup, member))

/* The RFSS that [group] lmr_home names, or else the first in the group's system; or NULL. */
struct sip_peer *group_registry_rfss_for(struct sip_service *sip,
                                         const struct group_config *config);

/* NULL if there is none, or it has expired. */
struct group_member *group_registry_find_member(struct talkgroup *group,
                                                const struct sip_peer *peer, const char *user);
/* Adds, renews or with 0 removes one, across restarts too. False if the group is full. */
bool group_registry_set_member(struct talkgroup *group, struct sip_peer *peer, const char *user,
                               int64_t seconds);
bool group_registry_is_current(const struct group_member *member);

/* The next step of a registration comes after that time, or after a back-off. */
void group_registry_wait(struct talkgroup *group, enum side side, nanos delay);
void group_registry_retry(struct talkgroup *group, enum side side);
void group_registry_new_call_id(struct registration *registration);
