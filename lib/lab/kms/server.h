/* A KMS on loopback that speaks TS 33.180 Annex D over HTTPS, and misbehaves on command. It gives
 * any user's keys to anyone with the token, so it is for the lab and for tests. It answers on
 * threads of its own, and any thread may command it. */
#pragma once

#include "lib/lab/kms/certificate.h"
#include "lib/lab/kms/documents.h"

enum kms_fault {
    KMS_FAULT_NONE,
    KMS_FAULT_SLOW, /* holds its answer until the next command, or for a minute */
    KMS_FAULT_HTTP_ERROR,
    KMS_FAULT_KMS_ERROR,
    KMS_FAULT_BAD_XML,
    KMS_FAULT_DTD,
    KMS_FAULT_OVERSIZED,
    KMS_FAULT_WRONG_SIGNER,
    KMS_FAULT_UNSIGNED,
    KMS_FAULT_STALE,      /* an hour old */
    KMS_FAULT_OTHER_KMS,  /* under another KMS URI */
    KMS_FAULT_WRONG_KEYS, /* another period's keys under this period's number */
    KMS_FAULT_REVOKED,    /* every key set is marked revoked */
    KMS_FAULT_COUNT
};

/* What these point to must outlive the server. Only the first two are needed. */
struct kms_server_settings {
    const struct kms_authority *authority;
    const struct lab_certificate *tls;
    uint16_t port; /* on 127.0.0.1; 0 for any that is free */
    const char *token;
    struct kms_protection protection; /* with any key in it, requests must be signed */
    const struct kms_certificate *externals;
    size_t external_count;
    const struct signature_key *certificate_signer;
};

struct kms_server_record {
    unsigned requests, redirects;
    char last_path[KMS_URL_MAX]; /* after KMS_PATH, as it was sent */
};

struct kms_server;

struct kms_server *kms_server_start(const struct kms_server_settings *settings,
                                    struct error *error);
void kms_server_stop(struct kms_server *server);

/* "https://127.0.0.1:PORT". */
const char *kms_server_url(const struct kms_server *server);

void kms_server_misbehave(struct kms_server *server, enum kms_fault fault);

/* Hands these out with the next certificate, and uses them after it. Either may be NULL. */
void kms_server_replace_keys(struct kms_server *server, const struct kms_shared_key *transport,
                             const struct kms_shared_key *integrity);

void kms_server_record(struct kms_server *server, struct kms_server_record *record);

/* "none", "slow", "bad-xml" and so on. The inverse is KMS_FAULT_COUNT for any other name. */
const char *kms_fault_name(enum kms_fault fault);
enum kms_fault kms_fault_named(const char *name);
