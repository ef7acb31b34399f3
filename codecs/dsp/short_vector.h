/* Vectors of 16-bit integers. */
#pragma once

#include <string.h>

#include "codecs/dsp/simd.h"

enum { SHORTS = 2 * LANES };

typedef int16_t vs __attribute__((vector_size(2 * SHORTS)));

#define VS_BINARY(name, a, b) ((vs)INTRINSIC(name)((vinteger)(a), (vinteger)(b)))

KERNEL vs vs_splat(int value)
{
    return (vs)INTRINSIC(set1_epi16)((int16_t)value);
}

/* The four values in `pattern`, lowest first, over and over. */
KERNEL vs vs_repeat(uint64_t pattern)
{
    return (vs)((vinteger){0} + (long long)pattern);
}

KERNEL vs vs_load(const int16_t *unaligned)
{
    vs value;
    memcpy(&value, unaligned, sizeof(value));
    return value;
}

KERNEL void vs_store(int16_t *unaligned, vs value)
{
    memcpy(unaligned, &value, sizeof(value));
}

/* These two saturate. */
KERNEL vs vs_add(vs a, vs b)
{
    return VS_BINARY(adds_epi16, a, b);
}

KERNEL vs vs_subtract(vs a, vs b)
{
    return VS_BINARY(subs_epi16, a, b);
}

/* a - b for magnitudes, stopping at zero. */
KERNEL vs vs_reduce(vs a, vs b)
{
    return VS_BINARY(subs_epu16, a, b);
}

KERNEL vs vs_min(vs a, vs b)
{
    return VS_BINARY(min_epi16, a, b);
}

KERNEL vs vs_abs(vs value)
{
#if LANES == 4
    return VS_BINARY(max_epi16, value, vs_subtract(vs_splat(0), value));
#else
    return (vs)INTRINSIC(abs_epi16)((vinteger)value);
#endif
}

/* a b / 32768, rounded. */
KERNEL vs vs_scale(vs a, vs b)
{
#if LANES == 4
    const vs high = VS_BINARY(mulhi_epi16, a, b);
    const vs low = VS_BINARY(mullo_epi16, a, b);
    const vs quarters = (vs)_mm_srli_epi16((vinteger)low, 14);
    return high + high + VS_BINARY(avg_epu16, quarters, vs_splat(0));
#else
    return VS_BINARY(mulhrs_epi16, a, b);
#endif
}

/* The sum of the two products in each 32-bit lane. */
KERNEL vi vs_multiply_pairs(vs a, vs b)
{
    return (vi)VS_BINARY(madd_epi16, a, b);
}

/* A sum that wraps. Without the barrier GCC makes all of a long sum's terms first, and spills them.
 */
KERNEL vu vu_add_now(vu sum, vi term)
{
    sum += (vu)term;
    __asm__("" : "+v"(sum));
    return sum;
}

/* The least element, if none is negative. */
KERNEL int vs_least(vs value)
{
#if LANES == 4
    value = vs_min(value, (vs)_mm_shuffle_epi32((vinteger)value, 0x4e));
    value = vs_min(value, (vs)_mm_shuffle_epi32((vinteger)value, 0xb1));
    return vs_min(value, (vs)_mm_shufflelo_epi16((vinteger)value, 0xb1))[0];
#else
#if LANES == 16
    const __m256i half = _mm256_min_epi16(_mm512_castsi512_si256((vinteger)value),
                                          _mm512_extracti64x4_epi64((vinteger)value, 1));
#else
    const __m256i half = (vinteger)value;
#endif
    const __m128i quarter =
        _mm_min_epi16(_mm256_castsi256_si128(half), _mm256_extracti128_si256(half, 1));
    return _mm_cvtsi128_si32(_mm_minpos_epu16(quarter)) & 0xffff;
#endif
}

/* The greatest magnitude, and never zero. `count` is a multiple of 4. */
KERNEL vf vf_peak(const vf *values, int count)
{
    vf peaks[4] = {vf_splat(1e-6f)};
    for (int n = 0; n < count; n += 4) {
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++)
            peaks[k] = vf_max(vf_abs(values[n + k]), peaks[k]);
    }
    return vf_max(vf_max(peaks[0], peaks[1]), vf_max(peaks[2], peaks[3]));
}

/* The low half of each lane is the product, rounded. The high half means nothing. */
KERNEL vu vf_to_short(vf value, vf scale)
{
    return (vu)(value * scale + 0x1.8p23f);
}

/* The low halves of two lanes, side by side. */
KERNEL vu vu_pair(vu first, vu second)
{
    return (first & 0xffff) | second << 16;
}

/* Both products, rounded, side by side in each lane. They must fit 16 bits. */
KERNEL vf vf_to_pair(vf first, vf second, vf scale)
{
    return (vf)vu_pair(vf_to_short(first, scale), vf_to_short(second, scale));
}

KERNEL void vf_from_pair(vf out[2], vi pair)
{
    out[0] = vf_from_int((vi)((vu)pair << 16) >> 16);
    out[1] = vf_from_int(pair >> 16);
}
