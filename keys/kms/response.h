/* A KMS's responses (TS 33.180 D.3), in memory. Any thread but a worker may use these. */
#pragma once

#include "keys/kms/protection.h"
#include "keys/mikey/identity.h"

#define KMS_PATH "/keymanagement/identity/v1"

enum { KMS_RESPONSE_MAX = 4 << 20, KMS_RESPONSE_ITEM_LIMIT = 1024, KMS_URL_MAX = 4096 };

/* Why a KMS gave no keys. Each deserves its own counter. */
enum kms_result {
    KMS_OK,
    KMS_UNREACHABLE,
    KMS_TIMED_OUT,
    KMS_UNTRUSTED_TLS,
    KMS_REFUSED, /* an HTTP error, or a KmsError */
    KMS_OVERSIZED,
    KMS_BAD_XML, /* a DTD too */
    KMS_BAD_SIGNATURE,
    KMS_WRONG_ANSWER, /* from another KMS, to another request, stale, or without what was asked */
    KMS_BAD_KEYS,     /* they do not unwrap, or do not fit the certificate */
    KMS_RESULT_COUNT
};

enum kms_message { KMS_NO_MESSAGE, KMS_INIT, KMS_KEY_PROV, KMS_CERT_CACHE };

struct kms_response {
    char user_uri[IDENTITY_URI_MAX];
    char kms_uri[IDENTITY_URI_MAX];
    char request_url[KMS_URL_MAX];
    int64_t time;

    enum kms_message message;
    struct kms_keys keys;
    bool has_cache_number;
    uint64_t cache_number;
    struct kms_shared_key new_transport, new_integrity;

    unsigned error_code; /* with the text, for writing a KmsError; 0 for none */
    const char *error_text;
};

/* All zeros accepts unsigned responses with keys in the clear. */
struct kms_trust {
    struct kms_protection protection; /* with any key in it, a response must be signed */
    /* If there are any, each certificate of a KmsCertCache must be signed by one of them. */
    const struct signature_key *certificate_signers;
    size_t certificate_signer_count;
    unsigned quirks; /* for the certificate of the KMS itself */
};

/* Also takes a bare KmsCertificate, as KMSs exchange them. Clear the response whatever the result.
 */
enum kms_result kms_response_read(const void *octets, size_t size, const struct kms_trust *trust,
                                  struct kms_response *response, struct error *error);

void kms_response_clear(struct kms_response *response);
