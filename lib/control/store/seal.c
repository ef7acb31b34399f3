#include "lib/control/store/seal.h"

#include <string.h>

#include "base/file.h"
#include "base/secret.h"
#include "base/text.h"
#include "keys/table/aes_gcm.h"

enum { VERSION = 1, HEADER_SIZE = 1 + AES_GCM_IV_SIZE, KEY_FILE_MAX = 4096 };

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

static struct aes_gcm cipher_for(const struct seal_key *key, const char *label,
                                 const uint8_t header[HEADER_SIZE])
{
    return (struct aes_gcm){key->octets,     SEAL_KEY_SIZE, header + 1,
                            AES_GCM_IV_SIZE, label,         strlen(label)};
}

void seal(const struct seal_key *key, const char *label, const void *secret, size_t size,
          uint8_t *sealed)
{
    sealed[0] = VERSION;
    secret_random(sealed + 1, AES_GCM_IV_SIZE);
    const struct aes_gcm gcm = cipher_for(key, label, sealed);
    aes_gcm_seal(&gcm, secret, size, sealed + HEADER_SIZE);
}

bool seal_open_record(const struct seal_key *key, const char *label, const uint8_t *sealed,
                      size_t sealed_size, void *secret)
{
    if (sealed_size < SEAL_OVERHEAD || sealed[0] != VERSION)
        return false;
    const struct aes_gcm gcm = cipher_for(key, label, sealed);
    return aes_gcm_open(&gcm, sealed + HEADER_SIZE, sealed_size - SEAL_OVERHEAD, secret);
}
