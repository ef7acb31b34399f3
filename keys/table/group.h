/* The keys as a call sees them, on its worker or on the control thread.
 *
 * A key never changes. A pointer to one is good until the reader is next quiescent, and after that
 * for as long as key_watch_changed stays false. */
#pragma once

#include "base/clock.h"
#include "keys/table/derive.h"

enum { KEY_NAME_MAX = 64 }; /* with the terminator */

enum key_kind { KEY_GMK, KEY_P25, KEY_SRTP, KEY_SPK, KEY_KIND_COUNT };
enum key_source { KEY_FROM_FILE, KEY_FROM_SOCKET, KEY_FROM_GMS, KEY_FROM_STATE, KEY_SOURCE_COUNT };

extern const char *const key_kind_names[KEY_KIND_COUNT];
extern const char *const key_source_names[KEY_SOURCE_COUNT];

/* Which active key is sent with, before activation times are compared. */
enum gmk_rank { GMK_WITHDRAWN = -1, GMK_ORDINARY, GMK_OF_TEMPORARY_GROUP };

struct gmk {
    struct mc_key material;
    bool revoked;
    enum key_source source;
    enum gmk_rank rank;
    int64_t activation, expiry; /* Unix seconds; 0 for at once, and for never */
    uint64_t serial;            /* set by the table: equal just when the material is */
    char name[KEY_NAME_MAX];    /* may be empty */
};

enum p25_algorithm { P25_CLEAR = 0x80, P25_DES = 0x81, P25_AES_256 = 0x84 };

struct p25_key {
    uint8_t algorithm; /* P25_DES or P25_AES_256 */
    uint8_t keyset;    /* 0 for a key that serves its SLN in any keyset that has no other */
    uint16_t id;
    uint16_t sln;    /* 0 for none */
    uint8_t key[32]; /* DES uses the first 8 */
    struct {
        _Alignas(16) uint8_t aes[15][16]; /* round keys, as AESENC takes them; set by the table */
    } schedule;
};

enum srtp_suite { SRTP_AES_128_GCM, SRTP_AES_CM_SHA1_80, SRTP_AES_CM_SHA1_32, SRTP_SUITE_COUNT };

extern const char *const srtp_suite_names[SRTP_SUITE_COUNT];

struct srtp_link_key {
    enum srtp_suite suite;
    struct srtp_master send, receive;
};

/* A key that the operator names, for a link rather than a group. */
struct link_key {
    char name[KEY_NAME_MAX];
    enum key_kind kind; /* any but KEY_GMK */
    enum key_source source;
    uint64_t serial; /* set by the table: equal just when the material is */
    union {
        struct p25_key p25;
        struct srtp_link_key srtp;
        struct mc_key spk;
    };
};

struct key_table;
struct group_keys;

/* Tells a leg that it must look its keys up again. */
struct key_watch {
    const uint64_t *version;
    uint64_t seen;
};

/* The first key_watch_changed is true. */
struct key_watch group_keys_watch(const struct group_keys *keys);

/* Whether anything in the table has changed since the last call. One load, of a shared line. */
static inline bool key_watch_changed(struct key_watch *watch)
{
    const uint64_t version = __atomic_load_n(watch->version, __ATOMIC_ACQUIRE);
    if (version == watch->seen)
        return false;
    watch->seen = version;
    return true;
}

/* The group's GMK with that ID, or NULL. It may be revoked, or outside its time. */
const struct gmk *group_keys_find_gmk(const struct group_keys *keys, uint32_t id);

/* The active GMK of the highest rank with the latest activation, or NULL. Among equals the group's
 * own goes before one for every group, and then the one added last. The answer holds until the Unix
 * time `*until`. */
const struct gmk *group_keys_sending_gmk(const struct group_keys *keys, nanos wall_time,
                                         nanos *until);

/* In Unix time; the second may be NEVER. */
nanos key_active_from(const struct gmk *gmk);
nanos key_active_until(const struct gmk *gmk);

/* Whether the group document says that media is not protected. */
bool group_keys_clear(const struct group_keys *keys);

/* By name, or for KEY_P25 also by "sln:N" in the active keyset. NULL if none is of that kind. */
const struct link_key *group_keys_find_link(const struct group_keys *keys, enum key_kind kind,
                                            const char *name);

/* The key that a P25 transmission names, or NULL. Systems may reuse an ID, so the group's own key
 * (`name`, as above) goes first, then that SLN in other keysets, then any other. */
const struct link_key *group_keys_find_p25(const struct group_keys *keys, const char *name,
                                           uint8_t algorithm, uint16_t id);
