/* A key that an I_MESSAGE carries, with its parameters (TS 33.180 E.6). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "keys/table/derive.h"

/* The purpose tag: the top four bits of a key's ID (Annex G). */
enum mikey_key_type {
    MIKEY_GMK,
    MIKEY_PCK,
    MIKEY_CSK,
    MIKEY_SPK,
    MIKEY_MKFC,
    MIKEY_MSCCK,
    MIKEY_MUSIK,
    MIKEY_KEY_TYPES
};

enum { MIKEY_GROUP_LIMIT = 255 };

/* mikey_open fills one in. To send a key, pass on one that was opened, or start from
 * mikey_key_generate: a GMK of zeros would announce SRTP without the ROC. */
struct mikey_key {
    struct mc_key material; /* of a GMK, the ID is the GMK-ID and not a GUK-ID */
    unsigned roc_rate;      /* SRTP carries its ROC every so many packets; 0 for never */

    bool has_parameters; /* if not, the fields below are zero */
    bool revoked;
    bool security_gateway;
    int64_t activation; /* 0 for the message's own time */
    int64_t expiry;     /* 0 for never */
    const char *text;   /* any octets, with a terminator after them */
    size_t text_size;
    const char *const *groups; /* if none, the document that carried the message tells */
    size_t group_count;

    void *storage; /* what mikey_open allocated for the text and groups */
};

static inline unsigned mikey_type_of(uint32_t key_id)
{
    return key_id >> 28;
}

/* "GMK" and so on. */
const char *mikey_type_name(unsigned type);

/* A random key, ID and RAND, with the type's default SRTP policy and no parameters. */
void mikey_key_generate(struct mikey_key *key, enum mikey_key_type type);

/* Wipes the key, and frees what mikey_open allocated. */
void mikey_key_clear(struct mikey_key *key);

/* By the default profiles (E.2.2, E.3.2): only group voice carries the ROC, in every packet. */
static inline unsigned mikey_default_roc_rate(unsigned type)
{
    return type == MIKEY_GMK;
}
