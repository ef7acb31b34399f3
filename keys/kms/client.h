/* A client of one KMS (TS 33.180 5.3, Annex D), which fills a key ring. Its requests block, so they
 * belong on a thread for slow work; several threads may share a client. A failure leaves the ring's
 * keys as they were, and its error is one line that names the KMS and the request. */
#pragma once

#include "keys/kms/https.h"
#include "keys/mikey/ring.h"

enum {
    KMS_DEFAULT_REFRESH = 3600,
    KMS_DEFAULT_LEAD = 2 * 24 * 3600,
    KMS_DEFAULT_MAX_SKEW = 300,
};

/* What these point to must outlive the client. Times are in seconds, with 0 for the default. */
struct kms_client_settings {
    const char *url;     /* https://host:port, with or without KMS_PATH after it */
    const char *kms_uri; /* what the KMS must call itself */
    const char *user_uri;
    const char *const *other_users; /* further identities that kms_client_refresh keeps keyed */
    size_t other_user_count;
    const char *token; /* may be NULL; this one is copied */
    struct https_settings https;
    struct kms_trust trust;
    int64_t refresh;  /* between refreshes, which is how a revocation is noticed */
    int64_t lead;     /* how early to fetch the next period's keys; at most half a period */
    int64_t max_skew; /* between a signed response's time and ours */
    bool on_demand;   /* let the ring ask for any key set that it lacks, such as a past period's */
};

struct kms_client;

/* Sends nothing yet. The ring must outlive the client. */
struct kms_client *kms_client_new(const struct kms_client_settings *settings, struct key_ring *ring,
                                  struct error *error);
/* No thread may still be in a request, not even through the ring. */
void kms_client_free(struct kms_client *client);

/* These three never block, so the control thread may call them. */
void kms_client_stop(struct kms_client *client); /* fails requests, under way and to come */
bool kms_client_set_token(struct kms_client *client, const char *token, struct error *error);
/* The shared keys now in use. The KMS may replace them, so store them after each refresh. */
void kms_client_protection(struct kms_client *client, struct kms_protection *protection);

/* All that a client must do from time to time: fetches the certificate, every user's key set, the
 * next period's once that is near, and the certificate cache. On success, `next` is when to call it
 * again; on failure, back off and try again. */
enum kms_result kms_client_refresh(struct kms_client *client, int64_t now, int64_t *next,
                                   struct error *error);

/* The single requests. */
enum kms_result kms_client_init(struct kms_client *client, int64_t now, struct error *error);
enum kms_result kms_client_provision(struct kms_client *client, const char *user_uri,
                                     int64_t for_time, int64_t now, struct error *error);
enum kms_result kms_client_fetch_cache(struct kms_client *client, int64_t now, struct error *error);
enum kms_result kms_client_fetch_certificate(struct kms_client *client, const char *kms_uri,
                                             int64_t now, struct error *error);
/* Uploads a KmsRedirectResponse about that user. The KMS answers only to object (D.3.1). */
enum kms_result kms_client_report(struct kms_client *client, const char *user_uri,
                                  const xmlNode *redirect, int64_t now, struct error *error);

/* "timed_out" and so on, for a counter's label. */
const char *kms_result_name(enum kms_result result);
