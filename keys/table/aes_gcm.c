#include "keys/table/aes_gcm.h"

#include <nettle/gcm.h>
#include <nettle/memops.h>
#include <nettle/nettle-meta.h>
#include <string.h>

static void run(const struct aes_gcm *gcm, typeof(gcm_encrypt) *crypt, const uint8_t *in,
                size_t size, uint8_t *out, uint8_t tag[AES_GCM_TAG_SIZE])
{
    const struct nettle_cipher *aes =
        gcm->key_size == AES256_KEY_SIZE ? &nettle_aes256 : &nettle_aes128;
    struct {
        union {
            struct aes128_ctx aes128;
            struct aes256_ctx aes256;
        } schedule;
        struct gcm_key hash_key;
        struct gcm_ctx message;
    } state;
    aes->set_encrypt_key(&state.schedule, gcm->key);
    gcm_set_key(&state.hash_key, &state.schedule, aes->encrypt);
    gcm_set_iv(&state.message, &state.hash_key, gcm->iv_size, gcm->iv);
    gcm_update(&state.message, &state.hash_key, gcm->associated_size, gcm->associated);
    crypt(&state.message, &state.hash_key, &state.schedule, aes->encrypt, size, out, in);
    gcm_digest(&state.message, &state.hash_key, &state.schedule, aes->encrypt, AES_GCM_TAG_SIZE,
               tag);
    explicit_bzero(&state, sizeof(state));
}

void aes_gcm_seal(const struct aes_gcm *gcm, const void *plain, size_t size, uint8_t *sealed)
{
    run(gcm, gcm_encrypt, plain, size, sealed, sealed + size);
}

bool aes_gcm_open(const struct aes_gcm *gcm, const uint8_t *sealed, size_t size, void *plain)
{
    uint8_t tag[AES_GCM_TAG_SIZE];
    run(gcm, gcm_decrypt, sealed, size, plain, tag);
    const bool genuine = memeql_sec(tag, sealed + size, sizeof(tag));
    if (!genuine)
        explicit_bzero(plain, size);
    return genuine;
}
