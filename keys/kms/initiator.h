/* How the sender of an I_MESSAGE chooses its two KMSs, and chooses again after a KMS Redirect
 * Response (TS 33.180 5.2.8.2.5, 5.2.8.5). */
#pragma once

#include "keys/kms/client.h"
#include "keys/kms/redirect.h"

enum {
    KMS_ATTEMPT_LIMIT = 6,
    KMS_FETCH_LIMIT = 4, /* certificates asked for because of one KRR */
};

/* The last three involve the home KMS, and make kms_attempt_redirect block. */
struct kms_redirect_policy {
    bool follow;
    bool require_signature;
    bool report;             /* a failure to do so is logged, and does not stop the call */
    bool fetch_certificates; /* of the receiver's KMSs that we do not know */
    bool await_approval;     /* report it, and go on only if the home KMS does not object */
};

/* Its external KMSs are all the others that have a valid certificate in the ring. */
struct kms_initiator {
    struct key_ring *ring;
    const char *home;
    struct kms_names migration;
    struct kms_names preferred[KMS_SIDES]; /* local policy; may be empty */
    struct kms_redirect_policy policy;
    struct kms_client *home_client; /* NULL if the home KMS cannot be asked */
};

struct kms_choice {
    char kms_uri[KMS_SIDES][IDENTITY_URI_MAX];
};

/* One key on its way to one receiver. */
struct kms_attempt {
    char uri[KMS_SIDES][IDENTITY_URI_MAX];
    unsigned count;
    struct kms_choice tried[KMS_ATTEMPT_LIMIT];
};

/* These return the KMSs for the next message, within `attempt`, or NULL if the call fails. */

/* `receiver_kms` is NULL if it is not known. */
const struct kms_choice *kms_attempt_begin(struct kms_attempt *attempt,
                                           const struct kms_initiator *initiator, const char *from,
                                           const char *to, const char *receiver_kms, int64_t now,
                                           struct error *error);

/* The KRR, from kms_redirect_read, must be about the last message. No pair is tried twice. */
const struct kms_choice *kms_attempt_redirect(struct kms_attempt *attempt,
                                              const struct kms_initiator *initiator,
                                              const struct kms_redirect *redirect, int64_t now,
                                              struct error *error);
