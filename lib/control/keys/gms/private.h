/* The GMS service. Each group that has a GMS keeps one subscription alive at its server, and
 * handles the NOTIFYs that it brings. All of it is the control thread's. A job on another thread
 * has its own copies, and is cancelled by clearing its `group`. */
#pragma once

#include "keys/mikey/mikey.h"
#include "lib/control/config/gms.h"
#include "lib/control/keys/gms/stored.h"
#include "lib/control/keys/kms/service.h"
#include "lib/proto/gms/group_document.h"
#include "lib/proto/gms/notifier.h"
#include "lib/proto/gms/subscription.h"

enum { NOTICE_BACKLOG = 8 }; /* for one group */

/* What is kept up to date for a group. Each may be failing by itself. */
enum gms_task { GMS_TASK_SUBSCRIPTION, GMS_TASK_KEYS, GMS_TASK_DOCUMENT, GMS_TASK_COUNT };

enum phase { PHASE_IDLE, PHASE_QUEUED, PHASE_PREPARING, PHASE_ASKING };

struct trouble {
    enum gms_problem problem;
    char *text;
};

struct gms_group {
    char id[GROUP_ID_MAX]; /* first, so that an ID can stand for a group in a search */
    struct gms_service *service;
    struct gms_server *server;
    struct group_keys *keys;
    uint64_t review; /* the last that wanted it */
    TAILQ_ENTRY(gms_group) link, queue_link;

    enum phase phase;
    struct prepare_job *job;
    struct gms_subscription *subscription;
    uint64_t epoch;          /* its server's, when the subscription began */
    bool answered, notified; /* since it last asked */
    bool wanted_again;
    nanos renewal, not_before; /* CLOCK_MONOTONIC */
    struct timer timer;
    unsigned failures;
    struct trouble troubles[GMS_TASK_COUNT];
    nanos last_refresh; /* wall time; 0 for never */

    struct gms_notice notices[NOTICE_BACKLOG]; /* the first is being worked through */
    unsigned notice_count;
    size_t next_key;
    struct trouble notice_trouble; /* the first in that one */
    struct open_job *opening;
    struct held_gmk *held;
    size_t held_count;
    uint8_t told[MESSAGE_DIGEST_SIZE]; /* a digest of those, as members last got them */

    struct group_document document;
    char etag[GMS_ETAG_MAX], wanted_etag[GMS_ETAG_MAX];
    struct fetching *fetching;
};

TAILQ_HEAD(gms_groups, gms_group);

struct gms_server {
    struct gms_service *service;
    struct section *section;
    const struct gms_config *config;
    int64_t files_changed; /* of its certificates */
    uint64_t review;
    TAILQ_ENTRY(gms_server) link;

    struct gms_subscriber subscriber;
    char route[HOST_NAME_LIMIT + 128];
    struct ip_address local;
    struct tport_s *connection;
    struct gms_notifier *notifier; /* if it has members */

    struct gms_groups queue; /* those that wait for their turn to subscribe or renew */
    unsigned asking;
    bool reachable;
    uint64_t epoch; /* rises when it turns out to have forgotten us */
    unsigned failures;
    struct trouble trouble;
    struct timer pause, probe;
    nanos last_probe;

    uint64_t problems[GMS_PROBLEM_COUNT], notifications, keys_added, keys_revoked;
    nanos slowest_revocation; /* from being opened to being in force */
    nanos log_period_start;
    unsigned lines_logged;
};

struct gms_service {
    struct daemon *daemon;
    struct key_table *table;
    struct state *state;
    struct kms_service *kms;
    struct work_queue *prepare_jobs, *documents;
    atomic_bool stopping;
    bool zeroized;

    TAILQ_HEAD(, gms_server) servers;
    struct gms_groups groups;
    void *groups_by_id;

    uint64_t review, group_serial, kms_service_generation;
    size_t group_count;
    struct timer housekeeping;
};

/* service.c */
struct gms_group *gms_group_find(const struct gms_service *service, const char *id);
/* Has a group, or with NULL each of them, ask for the full state. It ends a zeroize's pause. */
void gms_refresh(struct gms_service *service, struct gms_group *group);

/* server.c: pacing, back-off and the connection. */
struct gms_server *gms_server_create(struct gms_service *service, struct section *section);
/* It has no groups left. */
void gms_server_destroy(struct gms_server *server);
bool gms_server_matches(const struct gms_server *server, const struct section *section);
void gms_server_pump(struct gms_server *server);
void gms_server_watch_connection(struct gms_server *server);
bool gms_server_knows_kms(const struct gms_server *server, struct error *error);
/* Opens the agent if need be, and aims it at that address. */
bool gms_server_connect(struct gms_server *server, const struct ip_address *local,
                        const struct ip_address *remote, struct error *error);
void gms_server_answered(struct gms_server *server, struct tport_s *connection);
void gms_server_failed(struct gms_server *server, enum gms_problem problem,
                       const struct error *error, struct tport_s *connection);
void gms_server_renew_all(struct gms_server *server);

/* prepare_job.c: the slow steps before a SUBSCRIBE. */
struct prepare_job {
    struct gms_group *group;
    struct section *section;
    const atomic_bool *stop;
    bool wants_address;
    struct key_ring *ring;
    const char *user_kms; /* NULL unless it wants a CSK */

    enum gms_problem problem;
    struct error error;
    struct ip_address local, remote;
    char *token;
    struct gms_csk csk;
};

/* gms_group_prepared follows, unless the job is cancelled. */
struct prepare_job *prepare_job_start(struct gms_group *group);

/* group.c: the subscription's life. */
extern const struct gms_subscription_ops gms_group_ops;
void gms_group_attach(struct gms_group *group, struct gms_server *server);
/* Ends its subscription and its jobs. It keeps its keys. */
void gms_group_detach(struct gms_group *group, bool unsubscribe);
void gms_group_enqueue(struct gms_group *group);
void gms_group_begin(struct gms_group *group);
void gms_group_prepared(struct gms_group *group, const struct prepare_job *job);
void gms_group_drop_subscription(struct gms_group *group);
/* Counts, logs and schedules another try; or with GMS_NO_PROBLEM ends the trouble. */
void gms_group_report(struct gms_group *group, enum gms_task task, enum gms_problem problem,
                      const char *text);
void gms_set_trouble(struct trouble *trouble, enum gms_problem problem, const char *text);

/* notify_handler.c: from a notice to opened keys. */
void notify_handler_take(struct gms_group *group, struct gms_notification *notification);
void notify_handler_cancel(struct gms_group *group);

/* documents.c */
void documents_take(struct gms_group *group, const struct gms_notice *notice);
void documents_cancel(struct gms_group *group);
void documents_forget(struct gms_group *group);
bool documents_restore(struct gms_service *service, struct error *error);

/* keys.c: a key's life. */
/* Marks the key with that digest as listed. False if there is none. */
bool keys_recognise(struct gms_group *group, const uint8_t digest[MESSAGE_DIGEST_SIZE]);
/* `offer` has the digest, the temporary group and the time of issue. */
enum gms_problem keys_accept(struct gms_group *group, const struct held_gmk *offer,
                             const struct mikey_key *key, struct error *error);
/* Withdraws those that the notice, which is the full set, did not list. */
void keys_withdraw_unlisted(struct gms_group *group, const struct gms_notice *notice);
void keys_sweep(struct gms_group *group, int64_t now);
void keys_forget(struct gms_group *group);
bool keys_restore(struct gms_service *service, struct error *error);
/* NULL if the table has it no longer. */
const struct mc_key *keys_material(const struct gms_group *group, const struct held_gmk *held);

/* members.c: as a partner GMS. */
extern const struct gms_notifier_ops members_ops;
void members_update(struct gms_group *group);

/* report.c */
extern const struct command gms_commands[];
void gms_add_status(void *state, json_t *status);
void gms_add_metrics(void *state, struct metrics *metrics);
