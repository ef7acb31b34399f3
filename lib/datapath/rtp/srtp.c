#include "lib/datapath/rtp/srtp.h"

#include <nettle/memops.h>

#include "base/util.h"
#include "lib/datapath/rtp/transform.h"

enum {
    AES_BLOCK = 16,
    AES_128_SCHEDULE = 11 * AES_BLOCK,
    LABEL_OFFSET = 7,
    SEARCH_NEAR = 4,
    SEARCH_STEP = 8,
    SEARCH_PACKETS = (SRTP_ROC_SEARCH_SPAN - SEARCH_NEAR) / SEARCH_STEP,
};

/* RFC 3711 4.3.1. */
enum srtp_label {
    LABEL_ENCRYPTION,
    LABEL_AUTHENTICATION,
    LABEL_SALT,
    LABEL_RTCP_ENCRYPTION,
    LABEL_RTCP_SALT = 5
};

static void expand_key(const uint8_t key[SRTP_KEY_SIZE], void *round_keys)
{
    _Alignas(AES_BLOCK) uint8_t for_decryption[AES_128_SCHEDULE];
    IMB_AES_KEYEXP_128(aes_manager(), key, round_keys, for_decryption);
    explicit_bzero(for_decryption, sizeof(for_decryption));
}

/* RFC 3711 4.1.1. The direct API has no counter mode, but one block of CFB is the same thing. */
static void counter_mode(const void *round_keys, uint8_t counter[AES_BLOCK], const uint8_t *in,
                         uint8_t *out, size_t size)
{
    const IMB_MGR *aes = aes_manager();
    for (size_t done = 0; done < size; done += AES_BLOCK) {
        bytes_put_be16(counter + SRTP_CM_SALT_SIZE, (uint16_t)(done / AES_BLOCK));
        IMB_AES128_CFB_ONE(aes, out + done, in + done, counter, round_keys,
                           MIN(size - done, AES_BLOCK));
    }
}

static void derive(const struct srtp_master *master, const void *round_keys, enum srtp_label label,
                   uint8_t *out, size_t size)
{
    static const uint8_t zeros[SHA1_DIGEST_SIZE];
    uint8_t counter[AES_BLOCK];
    memcpy(counter, master->salt, SRTP_CM_SALT_SIZE);
    counter[LABEL_OFFSET] ^= label;
    counter_mode(round_keys, counter, zeros, out, size);
}

static void derive_pair(const struct srtp_master *master, enum srtp_label key, enum srtp_label salt,
                        struct srtp_session_key *session)
{
    _Alignas(AES_BLOCK) uint8_t round_keys[AES_128_SCHEDULE];
    expand_key(master->key, round_keys);
    derive(master, round_keys, key, session->key, sizeof(session->key));
    derive(master, round_keys, salt, session->salt, sizeof(session->salt));
    explicit_bzero(round_keys, sizeof(round_keys));
}

void srtp_derive_session_key(const struct srtp_master *master, struct srtp_session_key *session)
{
    derive_pair(master, LABEL_ENCRYPTION, LABEL_SALT, session);
}

void srtp_derive_rtcp_key(const struct srtp_master *master, struct srtp_session_key *session)
{
    derive_pair(master, LABEL_RTCP_ENCRYPTION, LABEL_RTCP_SALT, session);
}

static void init_common(struct srtp_cipher *cipher, enum srtp_suite suite,
                        const struct srtp_session_key *session)
{
    cipher->suite = suite;
    cipher->aes = aes_manager();
    memset(cipher->salt, 0, sizeof(cipher->salt));
    memcpy(cipher->salt, session->salt, sizeof(session->salt));
}

void srtp_expand_session_key(struct srtp_cipher *cipher, const struct srtp_session_key *session)
{
    init_common(cipher, SRTP_AES_128_GCM, session);
    IMB_AES128_GCM_PRE(cipher->aes, session->key, &cipher->gcm);
}

void srtp_expand_master(struct srtp_cipher *cipher, enum srtp_suite suite,
                        const struct srtp_master *master)
{
    struct srtp_session_key session;
    srtp_derive_session_key(master, &session);
    if (suite == SRTP_AES_128_GCM) {
        srtp_expand_session_key(cipher, &session);
    } else {
        uint8_t hmac_key[SHA1_DIGEST_SIZE];
        init_common(cipher, suite, &session);
        expand_key(master->key, cipher->cm.round_keys);
        derive(master, cipher->cm.round_keys, LABEL_AUTHENTICATION, hmac_key, sizeof(hmac_key));
        hmac_sha1_set_key(&cipher->cm.hmac, sizeof(hmac_key), hmac_key);
        expand_key(session.key, cipher->cm.round_keys);
        explicit_bzero(hmac_key, sizeof(hmac_key));
    }
    explicit_bzero(&session, sizeof(session));
}

static inline struct packet_nonce nonce_of(const uint8_t *header, uint32_t roc)
{
    return (struct packet_nonce){bytes_get_be32(header + 8),
                                 replay_index(roc, bytes_get_be16(header + 2))};
}

static void cm_crypt(const struct srtp_cipher *cipher, const uint8_t *header, uint32_t roc,
                     const uint8_t *in, uint8_t *out, size_t size)
{
    uint8_t counter[AES_BLOCK];
    transform_make_iv(cipher, SRTP_CM_SALT_SIZE, nonce_of(header, roc), counter);
    counter_mode(cipher->cm.round_keys, counter, in, out, size);
}

/* RFC 3711 4.2. */
static void cm_authenticate(const struct srtp_cipher *cipher, const uint8_t *octets, size_t size,
                            uint32_t roc, uint8_t *tag)
{
    struct hmac_sha1_ctx hmac = cipher->cm.hmac;
    uint8_t roc_octets[SRTP_ROC_SIZE];
    bytes_put_be32(roc_octets, roc);
    hmac_sha1_update(&hmac, size, octets);
    hmac_sha1_update(&hmac, sizeof(roc_octets), roc_octets);
    hmac_sha1_digest(&hmac, srtp_tag_size(cipher->suite), tag);
    explicit_bzero(&hmac, sizeof(hmac));
}

size_t srtp_seal(const struct srtp_cipher *cipher, struct srtp_framing framing, const uint8_t *mki,
                 uint32_t roc, uint8_t *octets, size_t size)
{
    uint8_t *payload = octets + RTP_HEADER_SIZE, *mki_place = octets + size;
    const size_t payload_size = size - RTP_HEADER_SIZE;
    if (cipher->suite == SRTP_AES_128_GCM) {
        struct gcm_scratch scratch;
        transform_gcm_seal(cipher, &scratch, nonce_of(octets, roc), octets, RTP_HEADER_SIZE,
                           payload, payload_size);
        mki_place += SRTP_GCM_TAG_SIZE;
    } else {
        cm_crypt(cipher, octets, roc, payload, payload, payload_size);
        cm_authenticate(cipher, octets, size, roc, mki_place + framing.mki_size);
    }
    for (size_t at = 0; at < framing.mki_size; at += sizeof(uint32_t))
        memcpy(mki_place + at, mki + at, sizeof(uint32_t));
    if (framing.carries_roc)
        bytes_put_be32(mki_place + framing.mki_size, roc);
    return size + srtp_trailer_size(cipher->suite, framing);
}

static bool gcm_open(const struct srtp_cipher *cipher, const struct rtp_packet *packet,
                     uint32_t roc, struct srtp_plaintext *plain)
{
    struct gcm_scratch scratch;
    return transform_gcm_open(cipher, &scratch, nonce_of(packet->start, roc), packet->start,
                              packet->payload - packet->start, packet->payload, plain->size,
                              plain->octets);
}

static bool cm_open(const struct srtp_cipher *cipher, const struct rtp_packet *packet, uint32_t roc,
                    struct srtp_plaintext *plain)
{
    const size_t tag_size = srtp_tag_size(cipher->suite);
    uint8_t tag[SHA1_DIGEST_SIZE];
    cm_authenticate(cipher, packet->start, packet->payload - packet->start + plain->size, roc, tag);
    if (!memeql_sec(tag, packet->payload + packet->payload_size - tag_size, tag_size))
        return false;
    cm_crypt(cipher, packet->start, roc, packet->payload, plain->octets, plain->size);
    return true;
}

enum counter srtp_open(const struct srtp_cipher *cipher, struct srtp_framing framing, uint32_t roc,
                       const struct rtp_packet *packet, struct srtp_plaintext *plain)
{
    const size_t trailer_size = srtp_trailer_size(cipher->suite, framing);
    if (packet->payload_size < trailer_size)
        return DROP_SRTP_TRUNCATED;
    if (framing.carries_roc)
        roc = srtp_carried_roc(packet);
    plain->size = packet->payload_size - trailer_size;
    plain->index = replay_index(roc, packet->header.sequence);
    const bool authentic = cipher->suite == SRTP_AES_128_GCM ? gcm_open(cipher, packet, roc, plain)
                                                             : cm_open(cipher, packet, roc, plain);
    return authentic ? PACKETS_USED : DROP_SRTP_AUTH;
}

enum counter srtp_open_searching(const struct srtp_cipher *cipher, struct srtp_framing framing,
                                 uint32_t roc, const struct rtp_packet *packet,
                                 struct srtp_plaintext *plain)
{
    uint32_t guesses[SEARCH_NEAR + 2 + SEARCH_STEP];
    unsigned count = 0;
    for (unsigned i = 0; i < SEARCH_NEAR; i++)
        guesses[count++] = roc + i;
    if (roc > 0)
        guesses[count++] = roc - 1;
    if (roc > 1)
        guesses[count++] = 0;
    /* The sequence number chooses the far guesses, so that a search needs no state that a forged
     * packet could change. */
    const uint32_t far = roc + SEARCH_NEAR + packet->header.sequence % SEARCH_PACKETS * SEARCH_STEP;
    for (unsigned i = 0; i < SEARCH_STEP; i++)
        guesses[count++] = far + i;

    enum counter fate = DROP_SRTP_AUTH;
    for (unsigned i = 0; i < (framing.carries_roc ? 1 : count) && fate == DROP_SRTP_AUTH; i++)
        fate = srtp_open(cipher, framing, guesses[i], packet, plain);
    return fate;
}
