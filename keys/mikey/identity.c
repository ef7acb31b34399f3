#include "keys/mikey/identity.h"

#include <nettle/sha2.h>
#include <stdlib.h>
#include <string.h>

#include "base/bytes.h"
#include "base/secret.h"
#include "base/text.h"

void identity_clear_kms_keys(struct kms_keys *keys)
{
    free(keys->certificates);
    secret_release(keys->sets);
    *keys = (struct kms_keys){0};
}

static int64_t first_period_start(const struct kms_certificate *certificate)
{
    return certificate->key_offset -
           (certificate->quirks & QUIRK_UNIX_KEY_PERIODS ? 0 : NTP_TO_UNIX_SECONDS);
}

uint64_t identity_period_number(const struct kms_certificate *certificate, int64_t time)
{
    const int64_t elapsed = time - first_period_start(certificate);
    return elapsed > 0 ? (uint64_t)elapsed / certificate->key_period : 0;
}

int64_t identity_period_start(const struct kms_certificate *certificate, uint64_t number)
{
    return (int64_t)(number * certificate->key_period + (uint64_t)first_period_start(certificate));
}

static void hash_parameter(struct sha256_ctx *hash, const void *octets, size_t size)
{
    uint8_t length[2];
    bytes_put_be16(length, (uint16_t)size);
    sha256_update(hash, size, octets);
    sha256_update(hash, sizeof(length), length);
}

static void hash_text(struct sha256_ctx *hash, const char *text)
{
    hash_parameter(hash, text, strlen(text));
}

/* In the fewest octets that hold it, and at least one. */
static void hash_number(struct sha256_ctx *hash, uint64_t number)
{
    uint8_t octets[8];
    bytes_put_be64(octets, number);
    const size_t zeros = (size_t)__builtin_clzll(number | 1) / 8;
    hash_parameter(hash, octets + zeros, sizeof(octets) - zeros);
}

void identity_uid(const struct kms_certificate *certificate, const char *user_uri,
                  uint64_t period_number, uint8_t uid[UID_SIZE])
{
    const uint8_t function_code = 0;
    struct sha256_ctx hash;
    sha256_init(&hash);
    sha256_update(&hash, 1, &function_code);
    hash_text(&hash, "MIKEY-SAKKE-UID");
    hash_text(&hash, user_uri);
    hash_text(&hash, certificate->kms_uri);
    hash_number(&hash, certificate->key_period);
    hash_number(&hash, certificate->key_offset);
    hash_number(&hash, period_number);
    sha256_digest(&hash, UID_SIZE, uid);
}

static struct identifier identifier_of(const uint8_t uid[UID_SIZE], bool as_hex)
{
    struct identifier identifier = {.size = as_hex ? 2 * UID_SIZE : UID_SIZE};
    if (as_hex)
        text_to_hex(uid, UID_SIZE, (char *)identifier.octets);
    else
        memcpy(identifier.octets, uid, UID_SIZE);
    return identifier;
}

struct identifier identity_for_signing(const uint8_t uid[UID_SIZE], unsigned quirks)
{
    return identifier_of(uid, quirks & QUIRK_HEX_SIGNING_UID);
}

struct identifier identity_for_sealing(const uint8_t uid[UID_SIZE], unsigned quirks)
{
    return identifier_of(uid, quirks & QUIRK_HEX_SEALING_UID);
}

bool identity_copy_uri(char out[IDENTITY_URI_MAX], const void *uri, size_t size,
                       struct error *error)
{
    if (size == 0 || size >= IDENTITY_URI_MAX)
        return failure(error, "a URI has %zu bytes, not 1 to %d", size, IDENTITY_URI_MAX - 1);
    memcpy(out, uri, size);
    out[size] = '\0';

    char shown[IDENTITY_URI_MAX];
    text_printable(shown, sizeof(shown), out);
    return (strlen(out) == size && strcmp(shown, out) == 0) ||
           failure(error, "the URI \"%s\" is not printable UTF-8", shown);
}

bool identity_check_uri(const char *uri, struct error *error)
{
    char copy[IDENTITY_URI_MAX];
    return identity_copy_uri(copy, uri, uri ? strlen(uri) : 0, error);
}
