#include "lib/datapath/rtp/srtcp.h"

#include "base/util.h"
#include "lib/datapath/rtp/transform.h"

#define ENCRYPTED_BIT (UINT32_C(1) << 31)
#define INDEX_TICK (SECOND / 16) /* 31 bits last for 4.25 years */

enum {
    INDEX_SIZE = 4,
    MKI_SIZE = 4,
    MOST_AHEAD = 8, /* ticks, so that a new link can send at once */
    SHARED_BITS = 14,
};

struct srtcp_session {
    struct srtp_cipher cipher;
    struct gcm_scratch scratch;
};

static void start_session(struct srtcp_session *session, const struct mc_key *spk)
{
    struct srtp_master master;
    struct srtp_session_key key;
    derive_srtp_master(spk, CS_SRTCP, spk->id, &master);
    srtp_derive_rtcp_key(&master, &key);
    srtp_expand_session_key(&session->cipher, &key);
    explicit_bzero(&master, sizeof(master));
    explicit_bzero(&key, sizeof(key));
}

size_t srtcp_seal(const struct mc_key *spk, uint32_t index, uint8_t *packet, size_t size)
{
    uint8_t associated[SRTCP_HEADER_SIZE + INDEX_SIZE];
    memcpy(associated, packet, SRTCP_HEADER_SIZE);
    bytes_put_be32(associated + SRTCP_HEADER_SIZE, ENCRYPTED_BIT | index);

    struct srtcp_session session;
    start_session(&session, spk);
    transform_gcm_seal(&session.cipher, &session.scratch,
                       (struct packet_nonce){bytes_get_be32(packet + 4), index}, associated,
                       sizeof(associated), packet + SRTCP_HEADER_SIZE, size - SRTCP_HEADER_SIZE);
    explicit_bzero(&session, sizeof(session));
    uint8_t *tag = packet + size;
    bytes_put_be32(tag + SRTP_GCM_TAG_SIZE, ENCRYPTED_BIT | index);
    bytes_put_be32(tag + SRTP_GCM_TAG_SIZE + INDEX_SIZE, spk->id);
    return size + SRTCP_TRAILER_SIZE;
}

enum counter srtcp_open(const struct mc_key *spk, const uint8_t *packet, size_t size,
                        uint8_t *plain, struct srtcp_opened *opened)
{
    if (size < SRTCP_HEADER_SIZE + SRTCP_TRAILER_SIZE)
        return DROP_FLOOR_MALFORMED;
    if (bytes_get_be32(packet + size - MKI_SIZE) != spk->id)
        return DROP_FLOOR_UNKNOWN_KEY;
    size -= SRTCP_TRAILER_SIZE;
    const uint32_t word = bytes_get_be32(packet + size + SRTP_GCM_TAG_SIZE);
    *opened = (struct srtcp_opened){
        .size = size, .ssrc = bytes_get_be32(packet + 4), .index = word & ~ENCRYPTED_BIT};

    /* A packet that is only authenticated is all associated data (RFC 7714 9.3). That is put
     * together in `plain`, which has the trailer's room to spare. */
    const bool encrypted = word & ENCRYPTED_BIT;
    const size_t clear_size = encrypted ? SRTCP_HEADER_SIZE : size;
    uint8_t header[SRTCP_HEADER_SIZE + INDEX_SIZE], *associated = encrypted ? header : plain;
    memcpy(header, packet, SRTCP_HEADER_SIZE);
    memcpy(plain, packet, clear_size);
    bytes_put_be32(associated + clear_size, word);

    struct srtcp_session session;
    start_session(&session, spk);
    const bool authentic = transform_gcm_open(
        &session.cipher, &session.scratch, (struct packet_nonce){opened->ssrc, opened->index},
        associated, clear_size + INDEX_SIZE, packet + clear_size, size - clear_size,
        plain + clear_size);
    opened->key_mark = bytes_get_be32(session.cipher.salt);
    explicit_bzero(&session, sizeof(session));
    return authentic ? PACKETS_USED : DROP_FLOOR_AUTH;
}

static uint64_t ticks_at(nanos wall_time)
{
    return (uint64_t)wall_time / INDEX_TICK;
}

struct srtcp_indexes srtcp_own_indexes(nanos wall_time)
{
    return (struct srtcp_indexes){.next = ticks_at(wall_time) + 1};
}

/* SSRCs that share a counter by chance only see their indexes leap, which SRTCP allows. */
struct srtcp_indexes srtcp_shared_indexes(uint32_t ssrc, nanos wall_time)
{
    static uint64_t counters[1 << SHARED_BITS];
    struct srtcp_indexes indexes = srtcp_own_indexes(wall_time);
    indexes.shared = &counters[ssrc * UINT32_C(0x9e3779b1) >> (32 - SHARED_BITS)];
    return indexes;
}

bool srtcp_next_index(struct srtcp_indexes *indexes, nanos wall_time, uint32_t *index)
{
    if (indexes->shared) {
        uint64_t unused = __atomic_load_n(indexes->shared, __ATOMIC_RELAXED);
        do {
            indexes->next = MAX(indexes->next, unused);
            if (indexes->next > ticks_at(wall_time) + MOST_AHEAD)
                return false;
        } while (!__atomic_compare_exchange_n(indexes->shared, &unused, indexes->next + 1, true,
                                              __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    }
    *index = (uint32_t)indexes->next++ & ~ENCRYPTED_BIT;
    return true;
}
