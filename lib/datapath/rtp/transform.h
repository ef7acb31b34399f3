/* What SRTP and SRTCP share: the IV, and AES-GCM on one packet. It is inline for SRTP's sake. */
#pragma once

#include "lib/datapath/rtp/srtp.h"

enum { TRANSFORM_IV_SIZE = 16 };

/* What makes a packet's IV its own. The index is SRTP's 48 bits or SRTCP's 31. */
struct packet_nonce {
    uint32_t ssrc;
    uint64_t index;
};

/* The salt, with the nonce XORed into its last ten octets (RFC 3711 4.1.1, RFC 7714 8.1, 9.1). It
 * is built in a register: a wide load of several narrow stores would stall. */
static inline void transform_make_iv(const struct srtp_cipher *cipher, size_t salt_size,
                                     struct packet_nonce nonce, uint8_t iv[TRANSFORM_IV_SIZE])
{
    typedef uint64_t halves __attribute__((vector_size(TRANSFORM_IV_SIZE)));
    const unsigned shift = 8 * (TRANSFORM_IV_SIZE - salt_size);
    const unsigned __int128 bits = ((unsigned __int128)nonce.ssrc << 48 | nonce.index) << shift;
    halves salt;
    memcpy(&salt, cipher->salt, sizeof(salt));
    salt ^= (halves){__builtin_bswap64(bits >> 64), __builtin_bswap64((uint64_t)bits)};
    memcpy(iv, &salt, sizeof(salt));
}

/* Room for one packet's work. It is the caller's, who may want to wipe it. */
struct gcm_scratch {
    struct gcm_context_data context;
    uint8_t iv[TRANSFORM_IV_SIZE];
};

/* Encrypts in place, and puts the tag after the text. */
static inline void transform_gcm_seal(const struct srtp_cipher *cipher, struct gcm_scratch *scratch,
                                      struct packet_nonce nonce, const uint8_t *associated,
                                      size_t associated_size, uint8_t *text, size_t size)
{
    transform_make_iv(cipher, SRTP_GCM_SALT_SIZE, nonce, scratch->iv);
    IMB_AES128_GCM_ENC(cipher->aes, &cipher->gcm, &scratch->context, text, text, size, scratch->iv,
                       associated, associated_size, text + size, SRTP_GCM_TAG_SIZE);
}

/* Whether the tag after the `size` octets of `sealed` is right. `plain` is written either way. */
static inline bool transform_gcm_open(const struct srtp_cipher *cipher, struct gcm_scratch *scratch,
                                      struct packet_nonce nonce, const uint8_t *associated,
                                      size_t associated_size, const uint8_t *sealed, size_t size,
                                      uint8_t *plain)
{
    uint8_t tag[SRTP_GCM_TAG_SIZE];
    const uint8_t *claimed = sealed + size;
    transform_make_iv(cipher, SRTP_GCM_SALT_SIZE, nonce, scratch->iv);
    IMB_AES128_GCM_DEC(cipher->aes, &cipher->gcm, &scratch->context, plain, sealed, size,
                       scratch->iv, associated, associated_size, tag, sizeof(tag));
    /* In constant time. */
    return !((bytes_get_be64(tag) ^ bytes_get_be64(claimed)) |
             (bytes_get_be64(tag + 8) ^ bytes_get_be64(claimed + 8)));
}
