#include "keys/kms/saved.h"

#include <stdlib.h>

#include "base/file.h"
#include "base/secret.h"

static bool read_saved(const char *path, const struct kms_trust *trust,
                       struct kms_response *response, struct error *error)
{
    size_t size;
    uint8_t *saved = file_read(path, KMS_RESPONSE_MAX, &size, error);
    if (!saved)
        return false;
    const enum kms_result result = kms_response_read(saved, size, trust, response, error);
    secret_free(saved, size);
    if (result != KMS_OK)
        return failure_in(error, "%s", path);
    return response->keys.certificate_count || response->keys.set_count ||
           response->message == KMS_CERT_CACHE ||
           failure(error, "%s: it holds no certificate and no key set", path);
}

bool kms_load_saved(struct key_ring *ring, const char *const *paths, size_t count,
                    const struct kms_trust *trust, struct error *error)
{
    static const struct kms_trust none;
    struct kms_response *responses = calloc(count + 1, sizeof(*responses));
    if (!responses)
        return failure(error, "out of memory");
    bool good = true;
    for (size_t i = 0; good && i < count; i++)
        good = read_saved(paths[i], trust ? trust : &none, &responses[i], error);
    /* Certificates go first, because key sets are checked against them. */
    for (int sets = 0; sets < 2; sets++)
        for (size_t i = 0; good && i < count; i++)
            if ((responses[i].message == KMS_KEY_PROV) == sets)
                good = key_ring_add(ring, &responses[i].keys, error) ||
                       failure_in(error, "%s", paths[i]);
    for (size_t i = 0; i < count; i++)
        kms_response_clear(&responses[i]);
    free(responses);
    return good;
}
