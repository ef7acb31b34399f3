/* One block of AES-256, from intel-ipsec-mb's key schedule. That library offers this only as a job,
 * which costs more than the block. */
#pragma once

#include <stdint.h>
#include <wmmintrin.h>

enum { AES256_ROUNDS = 14 };

/* For the callers. aes_manager has made sure that the CPU has AES-NI. */
#define AES_BLOCK_TARGET __attribute__((target("aes")))

/* The schedule is aligned to 16. */
AES_BLOCK_TARGET static inline __m128i aes_block_encrypt_256(const void *schedule, __m128i block)
{
    const __m128i *round_keys = schedule;
    block = _mm_xor_si128(block, round_keys[0]);
    for (unsigned round = 1; round < AES256_ROUNDS; round++)
        block = _mm_aesenc_si128(block, round_keys[round]);
    return _mm_aesenclast_si128(block, round_keys[AES256_ROUNDS]);
}
