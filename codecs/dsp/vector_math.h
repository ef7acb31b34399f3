/* Fast functions on vectors, no more exact than a vocoder needs. */
#pragma once

#include "codecs/dsp/simd.h"

/* Eight floats at any alignment, whatever LANES is. */
typedef float octet_vf __attribute__((vector_size(32), aligned(4), may_alias));

KERNEL vi lane_numbers(void)
{
    static const int32_t numbers[16]
        __attribute__((aligned(64))) = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return *(const vi *)numbers;
}

KERNEL vf vf_where(vmask mask, vf value)
{
#if LANES == 16
    return _mm512_maskz_mov_ps(mask, value);
#else
    return (vf)(mask & (vi)value);
#endif
}

KERNEL vi vi_min(vi a, vi b)
{
    return vi_select(vi_less(a, b), a, b);
}

KERNEL vi vi_max(vi a, vi b)
{
    return vi_select(vi_less(a, b), b, a);
}

KERNEL vi vi_clamp(vi value, int low, int high)
{
    return vi_min(vi_max(value, vi_splat(low)), vi_splat(high));
}

KERNEL vi vf_truncate(vf value)
{
    return __builtin_convertvector(value, vi);
}

KERNEL float vf_sum(vf value)
{
#if LANES == 16
    return _mm512_reduce_add_ps(value);
#else
#if LANES == 8
    __m128 sums = _mm256_castps256_ps128(value) + _mm256_extractf128_ps(value, 1);
#else
    __m128 sums = value;
#endif
    sums += _mm_movehl_ps(sums, sums);
    return sums[0] + sums[1];
#endif
}

KERNEL vf vf_gather(const float *table, vi index)
{
#if LANES == 16
    return _mm512_i32gather_ps((__m512i)index, table, 4);
#elif LANES == 8
    return _mm256_i32gather_ps(table, (__m256i)index, 4);
#else
    return (vf){table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
#endif
}

/* vectors[index[lane]][lane] */
KERNEL vf vf_pick(const vf *vectors, vi index)
{
    return vf_gather((const float *)vectors, index * LANES + lane_numbers());
}

/* This and the next are good to 11 bits. */
KERNEL vf vf_rough_inverse(vf value)
{
#if LANES == 16
    return _mm512_rcp14_ps(value);
#else
    return INTRINSIC(rcp_ps)(value);
#endif
}

KERNEL vf vf_rough_inverse_root(vf value)
{
#if LANES == 16
    return _mm512_rsqrt14_ps(value);
#else
    return INTRINSIC(rsqrt_ps)(value);
#endif
}

/* Within 0.011%, for magnitudes below 126. */
KERNEL vf vf_rough_exp2(vf value)
{
    const vf whole = vf_floor(value), x = value - whole;
    const vf power = 0.9998975f + x * (0.6963867f + x * (0.2245197f + x * 0.0790863f));
    return (vf)((vu)power + ((vu)vf_to_int(whole) << 23));
}

/* Within 0.001, for positive values. */
KERNEL vf vf_rough_log2(vf value)
{
    const vf whole = vf_from_int(((vi)value >> 23) - 127);
    const vf x = (vf)(((vi)value & 0x7fffff) | 0x3f800000) - 1;
    return whole + x * (1.4230887f + x * (-0.584473f + x * 0.1620324f));
}

struct complex_vf {
    vf re, im;
};

/* The point at `angle` on a circle, within 0.03%. A whole turn is 2^32, so angles wrap freely. */
KERNEL struct complex_vf vf_polar(vf radius, vu angle)
{
    const vf x = vf_from_int((vi)angle) * 0x1p-32f, square = x * x;
    const vf half_sin = x * (3.1407588f + square * (-5.1385224f + square * 2.3043086f));
    const vf half_cos =
        0.9999968f + square * (-4.9340801f + square * (4.0425391f - square * 1.2251525f));
    const vf chord = (radius + radius) * half_sin;
    return (struct complex_vf){radius - chord * half_sin, chord * half_cos};
}
