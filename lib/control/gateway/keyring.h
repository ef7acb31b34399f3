/* The keys that the operator loaded, from the key file or the socket, and their way into the key
 * table. Keys from a GMS go to the table directly. */
#pragma once

#include "lib/control/config/keys.h"

struct keyring;

struct keyring *keyring_create(struct key_table *table);
void keyring_destroy(struct keyring *keyring);

/* Takes on a configuration's keys in place of the last one's. `prepare` checks them, and no call
 * sees any change before `commit`, which cannot fail and returns how many keys came or went. Until
 * that or `abandon`, nothing else may change a key. A key that stays is never out of the table. */
bool keyring_prepare(struct keyring *keyring, const struct config *config, struct error *error);
size_t keyring_commit(struct keyring *keyring);
void keyring_abandon(struct keyring *keyring);
/* The part of `commit` that calls see, for when that must come sooner. Only `commit` may follow. */
void keyring_publish(struct keyring *keyring);
/* How many GMKs the last `prepare` kept from a group that has revoked them. That is no failure. */
size_t keyring_refused(const struct keyring *keyring);

/* Adds a finished key section, or replaces the key of that name. */
bool keyring_add(struct keyring *keyring, struct section *key, struct error *error);
bool keyring_remove(struct keyring *keyring, const char *name);

/* Wipes every key of those kinds (KEY_KIND_BIT), whatever its source. Returns how many. */
size_t keyring_zeroize(struct keyring *keyring, unsigned kinds);

/* The key table remembers only a group's latest revocations. This names who knows them all. */
typedef bool revocation_test(void *context, const char *group_id, uint32_t id);
void keyring_heed(struct keyring *keyring, revocation_test *test, void *context);
/* After a revocation: wipes the keyring's copy of each GMK that all of its groups have revoked. */
void keyring_drop_revoked(struct keyring *keyring);
