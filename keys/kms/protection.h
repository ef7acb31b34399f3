/* The keys that a KMS and its client share out of band, and what they protect (TS 33.180 5.3.3,
 * D.2.2, D.3.1): the transport key wraps key material, and the integrity key, or else the
 * transport key, signs requests and responses. */
#pragma once

#include "base/util.h"
#include "keys/kms/encrypted.h"
#include "keys/kms/signature.h"
#include "keys/mikey/identity.h"

#define KMS_WRAP_ALGORITHM XML_ENCRYPTION_NAMESPACE "kw-aes256"
#define KMS_WRAP_IV ((const uint8_t *)"\xa6\xa6\xa6\xa6\xa6\xa6\xa6\xa6") /* RFC 3394 2.2.3.1 */

enum {
    KMS_SHARED_KEY_SIZE = 32,
    KMS_KEY_NAME_MAX = 256,
    KMS_WRAP_BLOCK = 8,
    KMS_WRAPPED_MAX = ROUND_UP(SAKKE_POINT_SIZE, KMS_WRAP_BLOCK) + 2 * KMS_WRAP_BLOCK,
};

struct kms_shared_key {
    bool present;
    char name[KMS_KEY_NAME_MAX]; /* its ID as documents write it */
    uint8_t key[KMS_SHARED_KEY_SIZE];
};

/* All zeros is no protection. Wipe it after use. */
struct kms_protection {
    struct kms_shared_key transport, integrity;
    /* Work with keys derived for the user (9.3.3, F.1.4), where Annex D reads as if these were
     * used directly. Their names must then be their 32-bit IDs in base64. */
    bool derived;
};

static inline bool kms_protection_signs(const struct kms_protection *protection)
{
    return protection->transport.present || protection->integrity.present;
}

/* Names the keys in `content`, a KmsRequest or KmsResponse, and signs the root around it. */
bool kms_protection_sign(const struct kms_protection *protection, const char *user_uri,
                         xmlNode *content, struct error *error);

bool kms_protection_verify(const struct kms_protection *protection, const char *user_uri,
                           xmlNode *content, struct error *error);

/* The transport key as it wraps that user's keys. The caller wipes it. */
bool kms_protection_wrapping_key(const struct kms_protection *protection, const char *user_uri,
                                 uint8_t key[KMS_SHARED_KEY_SIZE], struct error *error);

/* Reads exactly `size` octets from an element that has them in hex, in base64 or wrapped. */
bool kms_read_key(const struct kms_protection *protection, const char *user_uri,
                  const xmlNode *element, uint8_t *key, size_t size, struct error *error);

/* The EncryptedKey in such an element, or NULL. */
xmlNode *kms_wrapped_key(const xmlNode *element);
