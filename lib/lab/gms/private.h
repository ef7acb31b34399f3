/* What the files of the lab's GMS share. */
#pragma once

#include <limits.h>
#include <pthread.h>
#include <stdio.h>

#include "keys/mikey/mikey.h"
#include "lib/control/loop/loop.h"
#include "lib/lab/gms/gms.h"
#include "lib/lab/kms/https_server.h"
#include "lib/proto/gms/notice.h"
#include "lib/proto/gms/notifier.h"

#define LAB_TLS_NAME "gms.mc.example"

struct lab_key {
    bool present, revoked;
    struct mc_key material;
    int64_t issued, activation, expiry;

    /* The last I_MESSAGE of it, to send again as it is. */
    uint8_t *sealed;
    size_t sealed_size;
    char sealed_to[GROUP_ID_MAX];
};

struct lab_gms_group {
    char id[GROUP_ID_MAX]; /* first, so that an ID can stand for a group in a search */
    struct lab_key key, temporary_key;
    char temporary_id[GROUP_ID_MAX];
    bool clear;
    unsigned version;
    TAILQ_ENTRY(lab_gms_group) link;
};

/* A watcher's `owner`. */
struct lab_watcher {
    struct gms_watcher *watcher;
    struct lab_gms_group *group;
    bool owed;
    TAILQ_ENTRY(lab_watcher) link;
};

enum { LAB_TRUSTED, LAB_UNTRUSTED, LAB_MISNAMED, LAB_CERTIFICATE_COUNT };

struct lab_gms {
    /* These never change once it has started. */
    char folder[PATH_MAX / 2], token[33], run[9], xcap_root[64], signer[128];
    enum sip_transport transport;
    uint16_t port, kms_port;
    bool for_load;
    struct lab_certificate certificates[LAB_CERTIFICATE_COUNT];
    struct kms_authority *authority, *other_authority;
    struct key_ring *ring;
    struct https_server xcap;
    struct loop *loop;
    pthread_t thread;

    struct kms_server *kms; /* the commanding thread's */

    /* The SIP thread's. */
    struct nta_agent_s *agent;
    struct gms_notifier *notifier;
    TAILQ_HEAD(, lab_watcher) owed;
    struct timer next_notify, relisten;

    /* The SIP thread writes these under the lock, and others read them under it. */
    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool started, stopping;
    struct error start_error;
    enum gms_fault fault;
    TAILQ_HEAD(, lab_gms_group) groups;
    void *groups_by_id;
    struct lab_gms_record record;
};

/* groups.c, on the SIP thread. */
struct lab_gms_group *lab_group_find(const struct lab_gms *gms, const char *id);
/* Makes it if need be. */
struct lab_gms_group *lab_group_get(struct lab_gms *gms, const char *id);
void lab_groups_free(struct lab_gms *gms);
void lab_key_forget_sealed(struct lab_key *key);

/* sip.c, on the SIP thread. It listens, or not, as the fault says. */
bool lab_sip_open(struct lab_gms *gms, struct error *error);
void lab_sip_close(struct lab_gms *gms);
/* Owes a NOTIFY to each watcher of the group, or with NULL of any. */
void lab_sip_announce(struct lab_gms *gms, const struct lab_gms_group *group);

/* notices.c, on the SIP thread. */
void lab_notify(struct lab_gms *gms, const struct lab_watcher *watcher);

/* xcap.c */
bool lab_xcap_start(struct lab_gms *gms, uint16_t port, struct error *error);

/* Spoils well-formed XML, which it frees, as a fault asks. */
enum spoiling { SPOIL_NOTHING, SPOIL_SYNTAX, SPOIL_WITH_DTD, SPOIL_WITH_BULK };
char *lab_spoil(xmlNode *root, enum spoiling spoiling, size_t limit);

struct lab_file {
    char path[PATH_MAX];
};

struct lab_file lab_gms_file(const struct lab_gms *gms, const char *name);
/* Where a certificate and its key are, together. */
struct lab_file lab_gms_certificate_file(const struct lab_gms *gms, unsigned which);
