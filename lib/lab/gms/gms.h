/* A GMS and its KMS on loopback. They speak the real protocols, make a group with a random GMK for
 * any ID that they are asked about, and do as they are told. They run on threads of their own. One
 * other thread commands them, and its commands take effect in order. */
#pragma once

#include "keys/table/table.h"
#include "lib/lab/kms/server.h"
#include "lib/proto/sip/stack.h"

#define LAB_GMS_URI "sip:gms@mc.example"
#define LAB_KMS_URI "kms.mc.example"
#define LAB_GMS_CLIENT "sip:gateway@iwf.example" /* whose access token it takes */

enum gms_fault {
    GMS_FAULT_NONE,

    /* Of SIP. */
    GMS_FAULT_DOWN, /* it also forgets its subscribers */
    GMS_FAULT_SLOW,
    GMS_FAULT_WRONG_CERTIFICATE,
    GMS_FAULT_WRONG_NAME,
    GMS_FAULT_REFUSE,
    GMS_FAULT_BAD_XML,
    GMS_FAULT_DTD,
    GMS_FAULT_OVERSIZED,

    /* A NOTIFY's only key is a new one, with this fault. */
    GMS_FAULT_WRONG_SIGNER,
    GMS_FAULT_BAD_SIGNATURE,
    GMS_FAULT_OTHER_KMS,
    GMS_FAULT_WRONG_GROUP,
    GMS_FAULT_DUPLICATE_ID,

    GMS_FAULT_REPLAY, /* revoked keys are sent as they were before */

    /* Of XCAP. The document would turn protection off. */
    GMS_FAULT_DOCUMENT_SLOW,
    GMS_FAULT_DOCUMENT_ERROR,
    GMS_FAULT_DOCUMENT_BAD_XML,
    GMS_FAULT_DOCUMENT_DTD,
    GMS_FAULT_DOCUMENT_OVERSIZED,
    GMS_FAULT_COUNT
};

/* "none", "down", "bad-xml" and so on. */
extern const char *const gms_fault_names[GMS_FAULT_COUNT];

struct lab_gms_settings {
    const char *folder; /* gets lab-ca.pem, lab-token and the KMS's secrets, lab-kms.xml */
    enum sip_transport transport;
    uint16_t port; /* for SIP, with XCAP and the KMS on the next two; 0 for any that are free */
    bool for_load; /* it gives way to other threads, and says nothing of keys until a rotation */
};

struct lab_gms;

struct lab_gms *lab_gms_start(const struct lab_gms_settings *settings, struct error *error);
void lab_gms_stop(struct lab_gms *gms); /* NULL is allowed */

/* The [kms lab] and [gms lab] sections of a gateway whose file is in that folder. The settings are
 * more lines for each, and may be NULL. For free. */
char *lab_gms_sections(const struct lab_gms *gms, const char *kms_settings,
                       const char *gms_settings);

const struct kms_authority *lab_gms_authority(const struct lab_gms *gms);

/* A random GMK. */
struct mc_key lab_gms_make_key(void);

/* In these, a NULL group stands for each one that it has, and a NULL key for a random one. */

struct lab_rotation {
    const struct mc_key *key;
    int64_t activation, expiry; /* Unix seconds; 0 for now, and for never */
};

/* The group's key document then holds that key alone. */
void lab_gms_rotate(struct lab_gms *gms, const char *group_id, struct lab_rotation rotation);
/* Revokes the newest key, and gives no other. */
void lab_gms_revoke(struct lab_gms *gms, const char *group_id);
/* Makes it part of a temporary group, or with no `temporary_id` ends that. */
void lab_gms_regroup(struct lab_gms *gms, const char *group_id, const char *temporary_id,
                     const struct mc_key *key);
void lab_gms_protect(struct lab_gms *gms, const char *group_id, bool protect);

void lab_gms_misbehave(struct lab_gms *gms, enum gms_fault fault);
/* "down", "wrong-certificate", or what kms_fault_named takes. */
bool lab_gms_misbehave_kms(struct lab_gms *gms, const char *fault, struct error *error);

struct lab_gms_record {
    unsigned subscriptions, renewals, csks, documents;
    unsigned notifications; /* that were answered */
    int last_status;        /* of those */
    nanos last_sent;        /* CLOCK_MONOTONIC */
};

struct lab_gms_record lab_gms_record(struct lab_gms *gms);
