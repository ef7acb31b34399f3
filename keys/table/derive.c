/* On Nettle, whose SHA-256 uses the CPU's SHA extensions: workers derive keys for packets that may
 * be forged. */
#include "keys/table/derive.h"

#include <nettle/hmac.h>

#include "base/bytes.h"

enum {
    FUNCTION_USER_SALT = 0x50,
    USER_SALT_MASK = 0x0fffffff,
    LABEL_HEAD_SIZE = 9,
    CONSTANT_TEK = 0x2ad01c64, /* RFC 3830 4.1.3 */
    CONSTANT_SALT = 0x39a2c14b,
};

bool derive_kdf(const uint8_t *key, size_t key_size, uint8_t function,
                const struct kdf_parameter *parameters, unsigned count, uint8_t out[DERIVED_SIZE])
{
    size_t total = 0;
    for (unsigned i = 0; i < count; i++)
        total += parameters[i].size + sizeof(uint16_t);
    if (total > KDF_MAX_PARAMETERS_SIZE)
        return false;

    struct hmac_sha256_ctx hmac;
    hmac_sha256_set_key(&hmac, key_size, key);
    hmac_sha256_update(&hmac, 1, &function);
    for (unsigned i = 0; i < count; i++) {
        uint8_t length[sizeof(uint16_t)];
        bytes_put_be16(length, (uint16_t)parameters[i].size);
        hmac_sha256_update(&hmac, parameters[i].size, parameters[i].octets);
        hmac_sha256_update(&hmac, sizeof(length), length);
    }
    hmac_sha256_digest(&hmac, DERIVED_SIZE, out);
    explicit_bzero(&hmac, sizeof(hmac));
    return true;
}

uint32_t derive_user_salt(const uint8_t gmk[MC_KEY_SIZE], const char *uri)
{
    const struct kdf_parameter user = {uri, strlen(uri)};
    uint8_t digest[DERIVED_SIZE] = {0};
    derive_kdf(gmk, MC_KEY_SIZE, FUNCTION_USER_SALT, &user, 1, digest);
    return bytes_get_be32(digest + DERIVED_SIZE - sizeof(uint32_t)) & USER_SALT_MASK;
}

bool derive_xml_key(const uint8_t *key, size_t size, uint32_t key_id, enum xml_key_use use,
                    const char *uri, uint8_t *out)
{
    uint8_t id[sizeof(key_id)], derived[DERIVED_SIZE];
    bytes_put_be32(id, key_id);
    const struct kdf_parameter parameters[] = {{uri, strlen(uri)}, {id, sizeof(id)}};
    if (!derive_kdf(key, size, use, parameters, 2, derived))
        return false;
    memcpy(out, derived + DERIVED_SIZE - size, size);
    explicit_bzero(derived, sizeof(derived));
    return true;
}

/* The first block of PRF-HMAC-SHA-256 (RFC 3830 4.1.3, RFC 6043 6.1). A digest leaves `hmac` keyed
 * for the next message. */
static void run_prf(struct hmac_sha256_ctx *hmac, const struct mc_key *key, uint32_t constant,
                    uint8_t cs_id, uint32_t csb_id, uint8_t *out, size_t size)
{
    uint8_t message[DERIVED_SIZE + LABEL_HEAD_SIZE + MC_RAND_MAX];
    uint8_t *label = message + DERIVED_SIZE;
    const size_t label_size = LABEL_HEAD_SIZE + key->rand_size;
    bytes_put_be32(label, constant);
    label[4] = cs_id;
    bytes_put_be32(label + 5, csb_id);
    memcpy(label + LABEL_HEAD_SIZE, key->rand, key->rand_size);

    hmac_sha256_update(hmac, label_size, label);
    hmac_sha256_digest(hmac, DERIVED_SIZE, message);
    hmac_sha256_update(hmac, DERIVED_SIZE + label_size, message);
    hmac_sha256_digest(hmac, size, out);
    explicit_bzero(message, DERIVED_SIZE);
}

void derive_srtp_master(const struct mc_key *key, enum crypto_session session, uint32_t csb_id,
                        struct srtp_master *master)
{
    struct hmac_sha256_ctx hmac;
    hmac_sha256_set_key(&hmac, MC_KEY_SIZE, key->key);
    memset(master, 0, sizeof(*master));
    run_prf(&hmac, key, CONSTANT_TEK, session, csb_id, master->key, SRTP_KEY_SIZE);
    run_prf(&hmac, key, CONSTANT_SALT, session, csb_id, master->salt, SRTP_GCM_SALT_SIZE);
    explicit_bzero(&hmac, sizeof(hmac));
}
