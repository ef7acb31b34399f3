/* The readers behind key_import. Each appends to the list; the text ones may change their text. */
#pragma once

#include "keys/import/import.h"

bool import_is_ekc(const uint8_t *saved, size_t size);
bool import_ekc(const uint8_t *saved, size_t size, const char *password, struct imported_keys *keys,
                struct error *error);
/* The decrypted XML of an .ekc. */
bool import_ekc_contents(const void *xml, size_t size, struct imported_keys *keys,
                         struct error *error);

bool import_op25(char *text, struct imported_keys *keys, struct error *error);
bool import_dsd(char *text, uint8_t short_key_algorithm, struct imported_keys *keys,
                struct error *error);

/* The size of that algorithm's keys, or 0 if it is not one that we know. */
size_t import_key_size(uint8_t algorithm);

/* Checks the key's size and appends a copy. */
bool import_append(struct imported_keys *keys, const struct imported_key *key, struct error *error);
