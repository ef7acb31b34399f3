/* AES-GCM on Nettle, for all but packets: stored secrets, MIKEY's key parameters and XML. The key
 * is expanded for each message, and wiped after it. Any thread may use it. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { AES_GCM_IV_SIZE = 12, AES_GCM_TAG_SIZE = 16 };

struct aes_gcm {
    const uint8_t *key;
    size_t key_size; /* 16 or 32 */
    const uint8_t *iv;
    size_t iv_size; /* AES_GCM_IV_SIZE, unless a standard says otherwise */
    const void *associated;
    size_t associated_size;
};

/* In both, `size` is that of the plaintext, and `sealed` has the tag after that many octets. They
 * can work in place. */
void aes_gcm_seal(const struct aes_gcm *gcm, const void *plain, size_t size, uint8_t *sealed);

/* False, with `plain` wiped, if the tag is wrong. */
bool aes_gcm_open(const struct aes_gcm *gcm, const uint8_t *sealed, size_t size, void *plain);
