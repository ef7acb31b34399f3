/* Vector types and primitives, as wide as the instruction set that this file is compiled for. */
#pragma once

#include <immintrin.h>
#include <stdbool.h>
#include <stdint.h>

#include "codecs/isa_name.h"

#if defined(__AVX512F__)
#define LANES 16
#define INTRINSIC(name) _mm512_##name
#elif defined(__AVX2__)
#define LANES 8
#define INTRINSIC(name) _mm256_##name
#else
#define LANES 4
#define INTRINSIC(name) _mm_##name
#endif

#define KERNEL static inline __attribute__((always_inline))

typedef float vf __attribute__((vector_size(4 * LANES)));
typedef int32_t vi __attribute__((vector_size(4 * LANES)));
typedef uint32_t vu __attribute__((vector_size(4 * LANES)));
typedef long long vinteger __attribute__((vector_size(4 * LANES))); /* as intrinsics take it */

/* A truth value a lane. Combine masks with &, |, ^ and ~. */
#if LANES == 16
typedef __mmask16 vmask;
#define VF_COMPARE(a, op, b, predicate) _mm512_cmp_ps_mask(a, b, predicate)
#define VI_COMPARE(a, op, b, predicate) _mm512_cmp_epi32_mask((__m512i)(a), (__m512i)(b), predicate)
#else
typedef vi vmask;
#define VF_COMPARE(a, op, b, predicate) ((a)op(b))
#define VI_COMPARE(a, op, b, predicate) ((a)op(b))
#endif

KERNEL vf vf_splat(float value)
{
    return INTRINSIC(set1_ps)(value);
}

KERNEL vi vi_splat(int32_t value)
{
    return (vi)INTRINSIC(set1_epi32)(value);
}

KERNEL vf vf_load(const float *unaligned)
{
    return INTRINSIC(loadu_ps)(unaligned);
}

KERNEL void vf_store(float *unaligned, vf value)
{
    INTRINSIC(storeu_ps)(unaligned, value);
}

KERNEL vmask vf_less(vf a, vf b)
{
    return VF_COMPARE(a, <, b, _CMP_LT_OQ);
}

KERNEL vmask vf_at_most(vf a, vf b)
{
    return VF_COMPARE(a, <=, b, _CMP_LE_OQ);
}

KERNEL vmask vi_less(vi a, vi b)
{
    return VI_COMPARE(a, <, b, _MM_CMPINT_LT);
}

KERNEL vmask vi_equal(vi a, vi b)
{
    return VI_COMPARE(a, ==, b, _MM_CMPINT_EQ);
}

/* Bit n is lane n. */
KERNEL unsigned vmask_bits(vmask mask)
{
#if LANES == 16
    return mask;
#else
    return (unsigned)INTRINSIC(movemask_ps)((vf)mask);
#endif
}

KERNEL vf vf_select(vmask mask, vf if_true, vf if_false)
{
#if LANES == 16
    return _mm512_mask_blend_ps(mask, if_false, if_true);
#elif LANES == 8
    return _mm256_blendv_ps(if_false, if_true, (vf)mask);
#else
    return (vf)((mask & (vi)if_true) | (~mask & (vi)if_false));
#endif
}

KERNEL vi vi_select(vmask mask, vi if_true, vi if_false)
{
    return (vi)vf_select(mask, (vf)if_true, (vf)if_false);
}

/* Both give `b` where `a` is NaN, so vf_clamp also removes NaNs. */
KERNEL vf vf_min(vf a, vf b)
{
    return INTRINSIC(min_ps)(a, b);
}

KERNEL vf vf_max(vf a, vf b)
{
    return INTRINSIC(max_ps)(a, b);
}

KERNEL vf vf_clamp(vf value, float low, float high)
{
    return vf_min(vf_max(value, vf_splat(low)), vf_splat(high));
}

KERNEL vf vf_abs(vf value)
{
    return (vf)((vi)value & INT32_MAX);
}

KERNEL vf vf_sqrt(vf value)
{
    return INTRINSIC(sqrt_ps)(value);
}

KERNEL vf vf_from_int(vi value)
{
    return __builtin_convertvector(value, vf);
}

/* To the nearest integer, halves to even. */
KERNEL vi vf_to_int(vf value)
{
    return (vi)INTRINSIC(cvtps_epi32)(value);
}

/* For magnitudes below 2^31. */
KERNEL vf vf_floor(vf value)
{
#if LANES == 4
    const vf nearest = vf_from_int(vf_to_int(value));
    return nearest + vf_from_int(value < nearest);
#else
    return INTRINSIC(floor_ps)(value);
#endif
}

/* Keeps a value that is used several times in a register. GCC would load it for each use, and two
 * loads a cycle are what limits most filters. */
KERNEL vf vf_held(vf value)
{
    __asm__("" : "+v"(value));
    return value;
}
