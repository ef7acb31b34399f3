/* A KMS of our own: the gateway's pseudo KMS (TS 33.180 L.4), or the lab's. It holds two master
 * secrets and no table of users. It never changes, so any thread but a worker may use it. Making,
 * loading and issuing each take up to tens of milliseconds. */
#pragma once

#include "keys/mikey/ring.h"

enum { KMS_DEFAULT_KEY_PERIOD = 30 * 24 * 3600 };

struct kms_authority;

struct kms_authority_settings {
    const char *kms_uri;
    uint32_t key_period; /* seconds; 0 for the default */
    uint32_t key_offset;
    bool security_gateway; /* partners' clients warn their users that security ends here */
};

/* With fresh master secrets. */
struct kms_authority *kms_authority_new(const struct kms_authority_settings *settings,
                                        struct error *error);
void kms_authority_free(struct kms_authority *authority);

/* Versioned XML with the master secrets in the clear, for secret_release. */
char *kms_authority_save(const struct kms_authority *authority, size_t *size);
struct kms_authority *kms_authority_load(const void *saved, size_t size, struct error *error);

/* Loads the file, which must be private and of that KMS URI; its other settings stand. If there is
 * none, makes a KMS and saves it there, whole or not at all. */
struct kms_authority *kms_authority_open(const char *path,
                                         const struct kms_authority_settings *settings,
                                         struct error *error);

const struct kms_certificate *kms_authority_certificate(const struct kms_authority *authority);

/* The KmsCertificate that a partner loads as an external one, for secret_release. */
char *kms_authority_export(const struct kms_authority *authority, size_t *size);

bool kms_authority_issue(const struct kms_authority *authority, const char *user_uri,
                         uint64_t period_number, struct kms_key_set *set, struct error *error);

/* Gives the ring the certificate, and key sets for any user on demand. The authority must outlive
 * the ring's last use. */
bool kms_authority_attach(struct kms_authority *authority, struct key_ring *ring,
                          struct error *error);
