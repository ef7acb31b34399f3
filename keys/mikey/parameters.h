/* The key parameters extension: its fields (TS 33.180 E.6) and their protection (8.5.4). */
#pragma once

#include "base/error.h"
#include "keys/mikey/key.h"
#include "keys/mikey/wire.h"

/* Decrypts the extension's data with the key's material, and fills in the rest of the key. */
bool parameters_open(const uint8_t *data, size_t size, uint32_t csb_id, struct mikey_key *key,
                     struct error *error);

/* The second half of that: the fields, already decrypted. */
bool parameters_parse(const uint8_t *plain, size_t size, struct mikey_key *key,
                      struct error *error);

/* Appends the extension's data. */
bool parameters_seal(struct wire_writer *out, const struct mikey_key *key, uint32_t csb_id,
                     int64_t time, struct error *error);
