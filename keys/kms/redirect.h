/* KMS Redirect Responses, or KRRs (TS 33.180 5.2.8, D.4): the body of a SIP 488 that tells an
 * initiator which KMSs it may use. This is their form, and the part of a receiver and of a proxy;
 * the initiator's is in initiator.h. Any thread but a worker may use them. */
#pragma once

#include "keys/kms/signature.h"
#include "keys/mikey/message.h"

#define KMS_REDIRECT_CONTENT_TYPE "application/vnd.3gpp.kmsredirectresponse+xml"
/* Stands for a hidden party that the signalling does not name either (RFC 3323 4.1.1.3). */
#define KMS_UNKNOWN_PARTY "sip:anonymous@anonymous.invalid"

enum {
    KMS_REDIRECT_MAX = 256 << 10,
    KMS_LIST_LIMIT = 64,
    KMS_REDIRECT_NESTING = 5, /* embedded KRRs that we pass on; older ones are cut off */
};

/* KMS URIs from configuration, the preferred one first. */
struct kms_names {
    const char *const *uris;
    size_t count;
};

bool kms_names_has(struct kms_names names, const char *uri);

/* Neither ANY nor any entry means that no KMS will do. */
struct kms_list {
    bool any;
    size_t count;
    char uris[KMS_LIST_LIMIT][IDENTITY_URI_MAX];
};

enum kms_side { KMS_INITIATOR, KMS_RECEIVER, KMS_SIDES };

struct kms_redirect {
    int64_t time;
    char creator[IDENTITY_URI_MAX];
    struct {
        char uri[IDENTITY_URI_MAX];
        char kms_uri[IDENTITY_URI_MAX]; /* that the refused message used */
        struct kms_list acceptable;
    } sides[KMS_SIDES];

    /* Set by kms_redirect_read. */
    bool trusted; /* signed by one of the given signers */
    unsigned nesting;
    xmlDoc *document;
};

/* A signature that is absent or does not verify leaves `trusted` false, for policy to judge. On
 * success, kms_redirect_clear frees the document. */
bool kms_redirect_read(const void *octets, size_t size, const struct signature_key *signers,
                       size_t signer_count, struct kms_redirect *redirect, struct error *error);
void kms_redirect_clear(struct kms_redirect *redirect);

/* Returns terminated XML, for free, or NULL. `received` is a KRR that was read, to embed; it and
 * `signer` may be NULL. */
char *kms_redirect_write(const struct kms_redirect *redirect, const struct kms_redirect *received,
                         const struct signature_key *signer, size_t *size, struct error *error);

/* Who makes a KRR, and when. */
struct kms_redirect_origin {
    const char *creator;
    int64_t now;
    const char *initiator, *receiver; /* from the signalling, for a message that hides them */
};

struct kms_receiver {
    /* For the initiator's side: the KMSs that we trust. For the receiver's: our own home and
     * migration KMSs. */
    struct kms_names acceptable[KMS_SIDES];
    size_t reveal_limit; /* how many of each to tell; 0 for all */
};

/* Each of these three is false if all is acceptable. Otherwise it fills in the KRR to send, in
 * place of the message or KRR that came. */

bool kms_redirect_as_receiver(const struct mikey_message *message,
                              const struct kms_receiver *receiver,
                              const struct kms_redirect_origin *origin,
                              struct kms_redirect *redirect);

/* `local` is the side in our domain: the client that we serve, or at a border the party within. */
bool kms_redirect_as_proxy(const struct mikey_message *message, enum kms_side local,
                           struct kms_names acceptable, const struct kms_redirect_origin *origin,
                           struct kms_redirect *redirect);

/* Write the result with `received` embedded. ANY passes: the next message is checked anyway. */
bool kms_redirect_filter(const struct kms_redirect *received, enum kms_side local,
                         struct kms_names acceptable, const struct kms_redirect_origin *origin,
                         struct kms_redirect *redirect);
