/* Moves data between one row a call and one lane a call. */
#pragma once

#include <stddef.h>
#include <string.h>

#include "codecs/dsp/simd.h"

/* Transposes each 4 x 4 square that four vectors hold side by side. */
KERNEL void transpose_quads(vf rows[4])
{
    const vf low01 = INTRINSIC(unpacklo_ps)(rows[0], rows[1]);
    const vf high01 = INTRINSIC(unpackhi_ps)(rows[0], rows[1]);
    const vf low23 = INTRINSIC(unpacklo_ps)(rows[2], rows[3]);
    const vf high23 = INTRINSIC(unpackhi_ps)(rows[2], rows[3]);
    rows[0] = INTRINSIC(shuffle_ps)(low01, low23, 0x44);
    rows[1] = INTRINSIC(shuffle_ps)(low01, low23, 0xee);
    rows[2] = INTRINSIC(shuffle_ps)(high01, high23, 0x44);
    rows[3] = INTRINSIC(shuffle_ps)(high01, high23, 0xee);
}

/* Transposes a LANES x LANES square in place. */
KERNEL void lanes_transpose(vf square[LANES])
{
#pragma GCC unroll 4
    for (int row = 0; row < LANES; row += 4)
        transpose_quads(square + row);
#if LANES == 8
#pragma GCC unroll 4
    for (int row = 0; row < 4; row++) {
        const vf top = square[row], bottom = square[row + 4];
        square[row] = _mm256_permute2f128_ps(top, bottom, 0x20);
        square[row + 4] = _mm256_permute2f128_ps(top, bottom, 0x31);
    }
#elif LANES == 16
#pragma GCC unroll 4
    for (int row = 0; row < 4; row++) {
        const vf even_top = _mm512_shuffle_f32x4(square[row], square[row + 4], 0x88);
        const vf odd_top = _mm512_shuffle_f32x4(square[row], square[row + 4], 0xdd);
        const vf even_bottom = _mm512_shuffle_f32x4(square[row + 8], square[row + 12], 0x88);
        const vf odd_bottom = _mm512_shuffle_f32x4(square[row + 8], square[row + 12], 0xdd);
        square[row] = _mm512_shuffle_f32x4(even_top, even_bottom, 0x88);
        square[row + 4] = _mm512_shuffle_f32x4(odd_top, odd_bottom, 0x88);
        square[row + 8] = _mm512_shuffle_f32x4(even_top, even_bottom, 0xdd);
        square[row + 12] = _mm512_shuffle_f32x4(odd_top, odd_bottom, 0xdd);
    }
#endif
}

/* out[n][lane] = the nth 32-bit word from `offset` octets into rows[lane], for n below `count`,
 * a multiple of LANES. */
KERNEL void lanes_load(vf *out, void *const rows[LANES], size_t offset, int count)
{
    for (int first = 0; first < count; first += LANES) {
        vf square[LANES];
#pragma GCC unroll 16
        for (int lane = 0; lane < LANES; lane++)
            square[lane] = vf_load((const float *)((const char *)rows[lane] + offset) + first);
        lanes_transpose(square);
#pragma GCC unroll 16
        for (int n = 0; n < LANES; n++)
            out[first + n] = square[n];
    }
}

/* The reverse of lanes_load. Where lanes share a row, the lowest lane's words remain. */
KERNEL void lanes_store(void *const rows[LANES], size_t offset, const vf *in, int count)
{
    for (int first = 0; first < count; first += LANES) {
        vf square[LANES];
#pragma GCC unroll 16
        for (int n = 0; n < LANES; n++)
            square[n] = in[first + n];
        lanes_transpose(square);
#pragma GCC unroll 16
        for (int lane = LANES - 1; lane >= 0; lane--)
            vf_store((float *)((char *)rows[lane] + offset) + first, square[lane]);
    }
}

/* Lane n of the result is the sum of the lanes of parts[n], always taken in the same order. */
KERNEL vf lanes_sum(const vf parts[LANES])
{
    vf quads[LANES / 4];
#pragma GCC unroll 4
    for (int n = 0; n < LANES / 4; n++) {
        const vf *row = parts + 4 * n;
        const vf low =
            INTRINSIC(unpacklo_ps)(row[0], row[1]) + INTRINSIC(unpackhi_ps)(row[0], row[1]);
        const vf high =
            INTRINSIC(unpacklo_ps)(row[2], row[3]) + INTRINSIC(unpackhi_ps)(row[2], row[3]);
        quads[n] = INTRINSIC(shuffle_ps)(low, high, 0x44) + INTRINSIC(shuffle_ps)(low, high, 0xee);
    }
#if LANES == 16
    const vf top = _mm512_shuffle_f32x4(quads[0], quads[1], 0x88) +
                   _mm512_shuffle_f32x4(quads[0], quads[1], 0xdd);
    const vf bottom = _mm512_shuffle_f32x4(quads[2], quads[3], 0x88) +
                      _mm512_shuffle_f32x4(quads[2], quads[3], 0xdd);
    return _mm512_shuffle_f32x4(top, bottom, 0x88) + _mm512_shuffle_f32x4(top, bottom, 0xdd);
#elif LANES == 8
    return _mm256_permute2f128_ps(quads[0], quads[1], 0x20) +
           _mm256_permute2f128_ps(quads[0], quads[1], 0x31);
#else
    return quads[0];
#endif
}

/* For these few whole vectors, memcpy and memset would use the slower string instructions. */
KERNEL void vf_copy(vf *to, const vf *from, int count)
{
#pragma GCC unroll 128
    for (int n = 0; n < count; n++)
        to[n] = from[n];
}

KERNEL void vf_clear(vf *to, int count)
{
#pragma GCC unroll 128
    for (int n = 0; n < count; n++)
        to[n] = vf_splat(0);
}

/* The 32-bit word at each lane's index into a table of any type. */
KERNEL vi vi_look_up(const void *table, vi index)
{
    vi words = {0};
#pragma GCC unroll 16
    for (int lane = 0; lane < LANES; lane++) {
        int32_t word;
        memcpy(&word, (const char *)table + index[lane] * sizeof(word), sizeof(word));
        words[lane] = word;
    }
    return words;
}

KERNEL vf vf_look_up(const float *table, vi index)
{
    return (vf)vi_look_up(table, index);
}
