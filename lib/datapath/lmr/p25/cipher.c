#include "lib/datapath/lmr/p25/cipher.h"

#include <nettle/des.h>

#include "base/bytes.h"
#include "keys/table/aes_block.h"

/* The register's polynomial is x^64 + x^62 + x^46 + x^38 + x^27 + x^15 + 1. Its nearest tap is 15
 * steps from the input, so 8 steps can be taken at once. */
uint64_t p25_mi_next(uint64_t mi)
{
    for (unsigned octet = 0; octet < 8; octet++)
        mi = mi << 8 | (uint8_t)(mi >> 56 ^ mi >> 54 ^ mi >> 38 ^ mi >> 30 ^ mi >> 19 ^ mi >> 7);
    return mi;
}

uint64_t p25_mi_previous(uint64_t mi)
{
    for (unsigned step = 0; step < 64; step++)
        mi = mi >> 1 | (mi ^ mi >> 62 ^ mi >> 46 ^ mi >> 38 ^ mi >> 27 ^ mi >> 15) << 63;
    return mi;
}

AES_BLOCK_TARGET static void aes_keystream(const struct p25_key *key, uint64_t mi,
                                           uint8_t *keystream)
{
    __m128i block =
        _mm_set_epi64x((int64_t)__builtin_bswap64(p25_mi_next(mi)), (int64_t)__builtin_bswap64(mi));
    block = aes_block_encrypt_256(key->schedule.aes, block); /* the first is thrown away */
    for (size_t offset = 0; offset < P25_KEYSTREAM_SIZE; offset += sizeof(block)) {
        block = aes_block_encrypt_256(key->schedule.aes, block);
        memcpy(keystream + offset, &block, sizeof(block));
    }
}

static void des_keystream(const struct p25_key *key, uint64_t mi, uint8_t *keystream)
{
    struct des_ctx des;
    des_set_key(&des, key->key); /* it reports a weak key, but expands it all the same */
    uint8_t first[DES_BLOCK_SIZE];
    bytes_put_be64(first, mi);
    des_encrypt(&des, DES_BLOCK_SIZE, first, first); /* it is thrown away */
    const uint8_t *block = first;
    for (size_t offset = 0; offset < P25_KEYSTREAM_SIZE; offset += DES_BLOCK_SIZE) {
        des_encrypt(&des, DES_BLOCK_SIZE, keystream + offset, block);
        block = keystream + offset;
    }
    explicit_bzero(&des, sizeof(des));
}

void p25_keystream(const struct p25_key *key, uint64_t mi, uint8_t keystream[P25_KEYSTREAM_SIZE])
{
    if (key->algorithm == P25_AES_256)
        aes_keystream(key, mi, keystream);
    else
        des_keystream(key, mi, keystream);
}
