/* The key derivations of TS 33.180 and RFC 3830. Any thread may use them: they neither allocate
 * nor make a system call. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MC_KEY_SIZE = 16,  /* a GMK, PCK, CSK or SPK */
    MC_RAND_MAX = 64,  /* 16 in practice */
    DERIVED_SIZE = 32, /* one output of HMAC-SHA-256 */
    KDF_MAX_PARAMETERS_SIZE = 1024,
    SRTP_KEY_SIZE = 16,
    SRTP_GCM_SALT_SIZE = 12,
    SRTP_CM_SALT_SIZE = 14,
};

/* A key as MIKEY delivers it. The ID's top four bits tell its purpose. */
struct mc_key {
    uint32_t id;
    uint8_t rand_size;
    uint8_t key[MC_KEY_SIZE];
    uint8_t rand[MC_RAND_MAX];
};

struct srtp_master {
    uint8_t key[SRTP_KEY_SIZE];
    uint8_t salt[SRTP_CM_SALT_SIZE]; /* GCM's is shorter, and ends in two zeros here */
};

/* TS 33.180 table E.1.3-1. */
enum crypto_session {
    CS_PRIVATE_INITIATOR = 0,
    CS_PRIVATE_RECEIVER = 1,
    CS_GROUP_VOICE = 4,
    CS_SRTCP = 6,
};

struct kdf_parameter {
    const void *octets;
    size_t size;
};

/* The KDF of TS 33.220 B.2. The key has at most 64 octets. The parameters, with two octets more for
 * each, must fit KDF_MAX_PARAMETERS_SIZE: the result is false if they do not. */
bool derive_kdf(const uint8_t *key, size_t key_size, uint8_t function,
                const struct kdf_parameter *parameters, unsigned count, uint8_t out[DERIVED_SIZE]);

/* TS 33.180 F.1.3: 28 bits. The URI is shorter than 1,000 octets. */
uint32_t derive_user_salt(const uint8_t gmk[MC_KEY_SIZE], const char *uri);

static inline uint32_t derive_guk_id(const struct mc_key *gmk, const char *uri)
{
    return gmk->id ^ derive_user_salt(gmk->key, uri);
}

enum xml_key_use { XML_KEY_ENCRYPTION = 0x51, XML_KEY_INTEGRITY = 0x52 };

/* TS 33.180 F.1.4: a key for that user's XML, as long as the key that it comes from, which has at
 * most DERIVED_SIZE octets. False if the URI is too long for derive_kdf. */
bool derive_xml_key(const uint8_t *key, size_t size, uint32_t key_id, enum xml_key_use use,
                    const char *uri, uint8_t *out);

/* For AEAD_AES_128_GCM. The CSB ID is the talker's GUK-ID under a GMK, and otherwise the key's. */
void derive_srtp_master(const struct mc_key *key, enum crypto_session session, uint32_t csb_id,
                        struct srtp_master *master);
