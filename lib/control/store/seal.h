/* The encryption of stored secrets: AES-256-GCM with random nonces, under the key in a private
 * file. Any thread but a worker may use it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

enum { SEAL_KEY_SIZE = 32, SEAL_OVERHEAD = 1 + 12 + 16 }; /* a version, a nonce and a tag */

struct seal_key {
    uint8_t octets[SEAL_KEY_SIZE];
};

/* Does nothing if the file exists. */
bool seal_key_create(const char *path, struct error *error);
/* A private file of 64 hex digits. */
bool seal_key_read(const char *path, struct seal_key *key, struct error *error);

/* `sealed` has SEAL_OVERHEAD octets more than `secret`. */
void seal(const struct seal_key *key, const char *label, const void *secret, size_t size,
          uint8_t *sealed);
bool seal_open_record(const struct seal_key *key, const char *label, const uint8_t *sealed,
                      size_t sealed_size, void *secret);
