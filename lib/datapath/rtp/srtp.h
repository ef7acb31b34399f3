/* SRTP's transforms: AEAD_AES_128_GCM (RFC 7714), and AES-CM with HMAC-SHA1 (RFC 3711). They keep
 * no state, and neither allocate nor make a system call. A receiver goes
 *
 *     srtp_open or srtp_open_searching, then replay_check, then replay_accept. */
#pragma once

#include <nettle/hmac.h>

#include "base/prefetch.h"
#include "keys/table/aes.h"
#include "keys/table/group.h"
#include "lib/datapath/rtp/replay.h"

enum {
    SRTP_GCM_TAG_SIZE = 16,
    SRTP_MKI_MAX = 8,
    SRTP_ROC_SIZE = 4,
    SRTP_MAX_TRAILER = SRTP_GCM_TAG_SIZE + SRTP_MKI_MAX + SRTP_ROC_SIZE,
    SRTP_ROC_SEARCH_SPAN = 132, /* two days of unbroken speech */
};

/* Small enough to keep for many talkers. */
struct srtp_session_key {
    uint8_t key[SRTP_KEY_SIZE];
    uint8_t salt[SRTP_CM_SALT_SIZE];
};

/* Session keys, expanded. Its owner wipes it. */
struct srtp_cipher {
    uint8_t salt[16]; /* zero-filled to a block */
    enum srtp_suite suite;
    IMB_MGR *aes;
    union {
        _Alignas(64) struct gcm_key_data gcm;
        struct {
            uint8_t round_keys[11][16];
            struct hmac_sha1_ctx hmac;
        } cm;
    };
};

/* Enough for a voice packet under GCM: the round keys and the lowest powers of the hash key, which
 * intel-ipsec-mb keeps at the start of their table, or with VAES at its end. */
static inline void srtp_prefetch(const struct srtp_cipher *cipher)
{
    const uint8_t *end = (const uint8_t *)(&cipher->gcm + 1);
    prefetch_between(cipher, &cipher->gcm.ghash_keys.avx2_avx512 + 1);
    prefetch_between(end - 2 * CACHE_LINE, end);
}

/* What a packet carries besides its tag. */
struct srtp_framing {
    uint8_t mki_size; /* 0, 4 or 8 */
    bool carries_roc; /* GCM only: RFC 4771 mode 3, in every packet */
};

/* With a key derivation rate of 0. */
void srtp_expand_master(struct srtp_cipher *cipher, enum srtp_suite suite,
                        const struct srtp_master *master);

/* The same for GCM in two steps. The second takes about as long as opening one packet. */
void srtp_derive_session_key(const struct srtp_master *master, struct srtp_session_key *session);
void srtp_expand_session_key(struct srtp_cipher *cipher, const struct srtp_session_key *session);

/* The first step, for SRTCP. */
void srtp_derive_rtcp_key(const struct srtp_master *master, struct srtp_session_key *session);

static inline size_t srtp_tag_size(enum srtp_suite suite)
{
    return suite == SRTP_AES_128_GCM ? SRTP_GCM_TAG_SIZE : suite == SRTP_AES_CM_SHA1_80 ? 10 : 4;
}

/* All that follows the ciphertext. */
static inline size_t srtp_trailer_size(enum srtp_suite suite, struct srtp_framing framing)
{
    return srtp_tag_size(suite) + framing.mki_size + (framing.carries_roc ? SRTP_ROC_SIZE : 0);
}

/* Where the MKI is, or NULL if the packet is too short for this framing. */
static inline const uint8_t *srtp_find_mki(const struct rtp_packet *packet, enum srtp_suite suite,
                                           struct srtp_framing framing)
{
    const size_t trailer_size = srtp_trailer_size(suite, framing);
    if (packet->payload_size < trailer_size)
        return NULL;
    return packet->payload + packet->payload_size - trailer_size +
           (suite == SRTP_AES_128_GCM ? SRTP_GCM_TAG_SIZE : 0);
}

/* Only if srtp_find_mki has found room for it. */
static inline uint32_t srtp_carried_roc(const struct rtp_packet *packet)
{
    return bytes_get_be32(packet->payload + packet->payload_size - SRTP_ROC_SIZE);
}

/* Encrypts in place a packet that rtp_write_header began, and returns its new size. It needs room
 * for SRTP_MAX_TRAILER more. The caller must never repeat (cipher, SSRC, `roc`, sequence). */
size_t srtp_seal(const struct srtp_cipher *cipher, struct srtp_framing framing, const uint8_t *mki,
                 uint32_t roc, uint8_t *octets, size_t size);

/* What has been opened. The packet itself is left alone, so that another key can be tried. */
struct srtp_plaintext {
    uint8_t *octets; /* the caller's room, for as much as the packet's payload */
    size_t size;
    uint64_t index;
};

/* `packet` is from rtp_parse_header. Returns PACKETS_USED, DROP_SRTP_TRUNCATED or DROP_SRTP_AUTH,
 * and only with the first does `plain` mean anything. The MKI is not looked at. `roc` is used if
 * the packet carries none. */
enum counter srtp_open(const struct srtp_cipher *cipher, struct srtp_framing framing, uint32_t roc,
                       const struct rtp_packet *packet, struct srtp_plaintext *plain);

/* For joining late where no ROC is carried: at most 14 tries. Each packet tries `roc`, its near
 * neighbours and 0; any 16 packets in a row try all SRTP_ROC_SEARCH_SPAN from `roc` on. */
enum counter srtp_open_searching(const struct srtp_cipher *cipher, struct srtp_framing framing,
                                 uint32_t roc, const struct rtp_packet *packet,
                                 struct srtp_plaintext *plain);
