#include "lib/control/store/seal.h"

#include <nettle/gcm.h>
#include <nettle/memops.h>
#include <string.h>

#include "base/file.h"
#include "base/secret.h"
#include "base/text.h"

enum { VERSION = 1, HEADER_SIZE = 1 + GCM_IV_SIZE, KEY_FILE_MAX = 4096 };

bool seal_key_create(const char *path, struct error *error)
{
    struct seal_key key;
    char line[2 * SEAL_KEY_SIZE + 1];
    secret_random(&key, sizeof(key));
    text_to_hex(key.octets, sizeof(key.octets), line);
    line[sizeof(line) - 1] = '\n';
    const bool created = file_create_private(path, line, sizeof(line), error);
    explicit_bzero(&key, sizeof(key));
    explicit_bzero(line, sizeof(line));
    return created;
}

bool seal_key_read(const char *path, struct seal_key *key, struct error *error)
{
    size_t size;
    char *text =
        file_check_private(path, error) ? file_read_text(path, KEY_FILE_MAX, &size, error) : NULL;
    if (!text)
        return false;
    const bool whole = text_from_hex(text, key->octets, SEAL_KEY_SIZE) == SEAL_KEY_SIZE;
    secret_free(text, size);
    return whole || failure(error, "%s: expected %d hex digits", path, 2 * SEAL_KEY_SIZE);
}

static void begin(struct gcm_aes256_ctx *cipher, const struct seal_key *key, const char *label,
                  const uint8_t header[HEADER_SIZE])
{
    gcm_aes256_set_key(cipher, key->octets);
    gcm_aes256_set_iv(cipher, GCM_IV_SIZE, header + 1);
    gcm_aes256_update(cipher, strlen(label), (const uint8_t *)label);
}

void seal(const struct seal_key *key, const char *label, const void *secret, size_t size,
          uint8_t *sealed)
{
    struct gcm_aes256_ctx cipher;
    sealed[0] = VERSION;
    secret_random(sealed + 1, GCM_IV_SIZE);
    begin(&cipher, key, label, sealed);
    gcm_aes256_encrypt(&cipher, size, sealed + HEADER_SIZE, secret);
    gcm_aes256_digest(&cipher, GCM_DIGEST_SIZE, sealed + HEADER_SIZE + size);
    explicit_bzero(&cipher, sizeof(cipher));
}

bool seal_open_record(const struct seal_key *key, const char *label, const uint8_t *sealed,
                      size_t sealed_size, void *secret)
{
    if (sealed_size < SEAL_OVERHEAD || sealed[0] != VERSION)
        return false;
    const size_t size = sealed_size - SEAL_OVERHEAD;
    struct gcm_aes256_ctx cipher;
    uint8_t tag[GCM_DIGEST_SIZE];
    begin(&cipher, key, label, sealed);
    gcm_aes256_decrypt(&cipher, size, secret, sealed + HEADER_SIZE);
    gcm_aes256_digest(&cipher, sizeof(tag), tag);
    explicit_bzero(&cipher, sizeof(cipher));
    const bool genuine = memeql_sec(tag, sealed + HEADER_SIZE + size, sizeof(tag));
    if (!genuine)
        explicit_bzero(secret, size);
    return genuine;
}
