/* A KMS's side of TS 33.180 Annex D: it reads requests and writes responses. */
#pragma once

#include "keys/kms/authority.h"
#include "keys/kms/request.h"

/* With any key in `protection`, the request must be signed. */
bool kms_request_read(const void *octets, size_t size, const struct kms_protection *protection,
                      struct kms_request *request, struct error *error);

/* Returns terminated XML, for secret_release, or NULL. It is wrapped and signed as `protection`
 * says, and a cache's certificates are signed by `certificate_signer`; either may be NULL. A
 * KMS_KEY_PROV needs the certificate in `keys` too, for the UIDs, and does not write it. */
char *kms_response_write(const struct kms_response *response,
                         const struct kms_protection *protection,
                         const struct signature_key *certificate_signer, size_t *size,
                         struct error *error);

/* What a client would have saved, for secret_release: the KmsInit response, or the KmsKeyProv
 * response with that user's key set for that time. */
char *kms_authority_init_response(const struct kms_authority *authority, const char *user_uri,
                                  int64_t time, size_t *size, struct error *error);
char *kms_authority_key_response(const struct kms_authority *authority, const char *user_uri,
                                 int64_t time, size_t *size, struct error *error);
