/* Every key that calls use. One thread, the control thread, changes the table. Workers read it
 * without locks, through keys/table/group.h. It needs no EAL. */
#pragma once

#include "base/error.h"
#include "keys/table/group.h"

enum {
    KEY_TABLE_MAX_READERS = 128,
    GROUP_ID_MAX = 256,     /* with the terminator */
    GROUP_MAX_GMKS = 32,    /* that are not revoked */
    GROUP_MAX_REVOKED = 64, /* IDs remembered; the oldest makes way */
};

#define EVERY_GROUP "*"
/* A private call's PCK is kept as the GMK of a group whose ID starts so. Such a group is not
 * listed, and has none of EVERY_GROUP's keys. */
#define PRIVATE_CALL_PREFIX "pck:"

struct key_table *key_table_create(struct error *error);
/* No reader may be online. NULL is allowed. */
void key_table_destroy(struct key_table *table);

/* A call's way to its keys, whether or not the group has any yet. The address is stable until the
 * last release. NULL for an ID that is too long, or for want of memory. */
struct group_keys *key_table_hold_group(struct key_table *table, const char *group_id);
void key_table_release_group(struct key_table *table, struct group_keys *keys);

/* Adds a GMK to all of the groups or, on failure, to none. EVERY_GROUP may be among them. Adding a
 * key again updates its times, name and source. Refused: another key under an ID that the group
 * already has, and an ID that it has revoked. A key marked `revoked` revokes its ID. */
bool key_table_add_gmk(struct key_table *table, const struct gmk *gmk, const char *const *group_ids,
                       size_t group_count, struct error *error);
/* Wipes the key and remembers its ID, even an ID that the group did not have. NULL stands for each
 * group that has it. */
bool key_table_revoke_gmk(struct key_table *table, const char *group_id, uint32_t id,
                          struct error *error);
/* Forgets the key, but no revocation. NULL stands for each group that has it. Returns how many
 * groups lost it. */
size_t key_table_remove_gmk(struct key_table *table, const char *group_id, uint32_t id);

/* What the group document says of media protection. */
bool key_table_set_clear(struct key_table *table, const char *group_id, bool clear,
                         struct error *error);

/* False if there is no such key. Link keys are added through keys/table/draft.h. */
bool key_table_remove_link_key(struct key_table *table, const char *name);

/* Which keyset "sln:N" refers to. It is 1 at first. */
void key_table_set_active_keyset(struct key_table *table, uint8_t keyset);
uint8_t key_table_active_keyset(const struct key_table *table);

/* Removes every key whose KEY_KIND_BIT is in `kinds`, and returns how many. Revocations stay. */
#define KEY_KIND_BIT(kind) (1U << (kind))
enum { ALL_KEY_KINDS = KEY_KIND_BIT(KEY_KIND_COUNT) - 1 };
size_t key_table_zeroize(struct key_table *table, unsigned kinds);

/* All that may be shown of a key. */
struct key_summary {
    enum key_kind kind;
    const char *name;
    enum key_source source;
    uint32_t id;           /* 0 for KEY_SRTP */
    const char *algorithm; /* "aes-256", "des", "aes-128-gcm" or "aes-128-cm-hmac-sha1-80"... */
    const char *group_id;  /* these four are a GMK's, which is listed once for each group */
    int64_t activation, expiry;
    bool revoked;
    uint16_t sln; /* these two are a P25 key's */
    uint8_t keyset;
};

/* Visits one group's GMKs, those for EVERY_GROUP included, or with NULL every key of every kind.
 * The visitor must not change the table. */
typedef void key_visitor(void *context, const struct key_summary *key);
void key_table_list(const struct key_table *table, const char *group_id, key_visitor *visit,
                    void *context);

/* Wipes and frees the dropped keys that no reader can still see. Each change does so too. True if
 * some remain: then call it again in a few milliseconds. */
bool key_table_collect(struct key_table *table);

/* Each reading thread but the control thread has a number below KEY_TABLE_MAX_READERS. It is online
 * while it reads, says that it is quiescent between bursts, and goes offline to sleep or end. */
void key_reader_online(struct key_table *table, unsigned reader);
void key_reader_quiescent(struct key_table *table, unsigned reader);
void key_reader_offline(struct key_table *table, unsigned reader);
