/* The optional body of a request to a KMS (TS 33.180 D.2.2). */
#pragma once

#include "keys/kms/response.h"

enum { KMS_REQUEST_MAX = 1 << 20 };

struct kms_request {
    char user_uri[IDENTITY_URI_MAX];
    char kms_uri[IDENTITY_URI_MAX];
    char url[KMS_URL_MAX];
    int64_t time;
    bool has_redirect; /* set by reading */
};

/* Returns terminated XML, for secret_release, or NULL. It is signed if there is a key to sign with.
 * `redirect` is a KmsRedirectResponse to upload, or NULL. */
char *kms_request_write(const struct kms_request *request, const struct kms_protection *protection,
                        const xmlNode *redirect, struct error *error);
