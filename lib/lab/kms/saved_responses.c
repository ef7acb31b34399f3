#include "lib/lab/kms/documents.h"

#include <stdio.h>
#include <string.h>

static char *write_response(const struct kms_authority *authority, const char *user_uri,
                            int64_t time, struct kms_key_set *set, size_t *size,
                            struct error *error)
{
    struct kms_certificate certificate = *kms_authority_certificate(authority);
    struct kms_response response = {
        .time = time,
        .message = set ? KMS_KEY_PROV : KMS_INIT,
        .keys = {&certificate, 1, set, set != NULL},
    };
    memcpy(response.kms_uri, certificate.kms_uri, sizeof(response.kms_uri));
    snprintf(response.request_url, sizeof(response.request_url), KMS_PATH "/%s",
             set ? "keyprov" : "init");
    if (!identity_copy_uri(response.user_uri, user_uri, strlen(user_uri), error))
        return NULL;
    return kms_response_write(&response, NULL, NULL, size, error);
}

char *kms_authority_init_response(const struct kms_authority *authority, const char *user_uri,
                                  int64_t time, size_t *size, struct error *error)
{
    return write_response(authority, user_uri, time, NULL, size, error);
}

char *kms_authority_key_response(const struct kms_authority *authority, const char *user_uri,
                                 int64_t time, size_t *size, struct error *error)
{
    struct kms_key_set set;
    const uint64_t period_number =
        identity_period_number(kms_authority_certificate(authority), time);
    char *text = kms_authority_issue(authority, user_uri, period_number, &set, error)
                     ? write_response(authority, user_uri, time, &set, size, error)
                     : NULL;
    explicit_bzero(&set, sizeof(set));
    return text;
}
