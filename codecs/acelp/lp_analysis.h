/* From speech to a predictor A(z) and its spectral pairs, one call a lane. A(z) is a[0..order]
 * with a[0] = 1, and the order is even. */
#pragma once

#include "codecs/acelp/correlate.h"

enum {
    ACELP_ANALYSIS_MAX_ORDER = 16,
    ACELP_MAX_ROOTS = ACELP_ANALYSIS_MAX_ORDER / 2, /* of one polynomial */
    ACELP_GRID_WORDS = 4,
    ACELP_GRID_CELLS = 32 * ACELP_GRID_WORDS,
};

/* r[0..order] of `length` windowed samples, a multiple of 4, which `order` zeros follow. */
KERNEL void acelp_autocorrelate(vf *r, int order, const vf *windowed, int length)
{
    acelp_correlate(r, order + 1, windowed, length, windowed);
}

/* Levinson-Durbin; r[0] is above zero. Reflection coefficients are limited, so 1/A(z) is stable
 * whatever the rounding. */
KERNEL void acelp_levinson(vf *a, int order, const vf *r)
{
    vf error = r[0];
    a[0] = vf_splat(1);
#pragma GCC unroll 16
    for (int m = 1; m <= order; m++) {
        vf sum = r[m];
#pragma GCC unroll 16
        for (int i = 1; i < m; i++)
            sum += a[i] * r[m - i];
        const vf reflection = vf_clamp(-sum / error, -0.9994f, 0.9994f);
#pragma GCC unroll 8
        for (int i = 1; i <= m / 2; i++) {
            const vf low = a[i], high = a[m - i];
            a[i] = low + reflection * high;
            a[m - i] = high + reflection * low;
        }
        a[m] = reflection;
        error *= 1.0f - reflection * reflection;
    }
}

/* Replaces each of `count` points x, at most 4, with the sum of series[k] T(degree - k, x), where T
 * are the Chebyshev polynomials. Side by side, their latencies overlap. */
KERNEL void acelp_chebyshev(vf *points, int count, const vf *series, int degree)
{
    vf newer[4], older[4] = {0};
#pragma GCC unroll 8
    for (int k = 1; k <= degree; k++) {
#pragma GCC unroll 4
        for (int n = 0; n < count; n++) {
            const vf last = k > 1 ? newer[n] : series[0];
            newer[n] = (k < degree ? 2.0f : 1.0f) * points[n] * last + (series[k] - older[n]);
            older[n] = last;
        }
    }
#pragma GCC unroll 4
    for (int n = 0; n < count; n++)
        points[n] = newer[n];
}

/* Falls from 1 to -1 over the grid, nearly as a cosine does. */
KERNEL vf acelp_grid_point(vf index)
{
    const vf t = 1.0f - index * (2.0f / ACELP_GRID_CELLS);
    return t * (1.5f - 0.5f * t * t);
}

/* Sets bit n of the words if the series changes sign between grid points n and n + 1. */
KERNEL void acelp_find_crossings(vu words[ACELP_GRID_WORDS], const vf *series, int degree)
{
    vf index = {0}, values[4] = {vf_splat(1)};
    acelp_chebyshev(values, 1, series, degree);
    vu before = (vu)values[0] >> 31;
    for (int word = 0; word < ACELP_GRID_WORDS; word++) {
        vu signs = {0};
        for (int bit = 0; bit < 32; bit += 4, index += 4.0f) {
#pragma GCC unroll 4
            for (int n = 0; n < 4; n++)
                values[n] = acelp_grid_point(index + (float)(n + 1));
            acelp_chebyshev(values, 4, series, degree);
#pragma GCC unroll 4
            for (int n = 0; n < 4; n++)
                signs = signs >> 1 | ((vu)values[n] & 0x80000000u);
        }
        words[word] = signs ^ (signs << 1 | before);
        before = signs >> 31;
    }
}

/* Clears the lowest set bit and returns its number, or -1 if there is none. */
KERNEL vi acelp_take_crossing(vu words[ACELP_GRID_WORDS])
{
    vi cell = vi_splat(-1);
#pragma GCC unroll 4
    for (int word = 0; word < ACELP_GRID_WORDS; word++) {
        const vu lowest = words[word] & -words[word];
        const vmask take = vi_less(cell, vi_splat(0)) & ~vi_equal((vi)lowest, vi_splat(0));
        const vi exponent = (vi)vf_from_int((vi)lowest) >> 23 & 0xff;
        cell = vi_select(take, exponent - 127 + 32 * word, cell);
        words[word] = (vu)vi_select(take, (vi)(words[word] ^ lowest), (vi)words[word]);
    }
    return cell;
}

/* The root of the parabola through the ends and the middle of a cell. */
KERNEL vf acelp_refine_root(const vf *series, int degree, vf cell)
{
    const vf high = acelp_grid_point(cell), low = acelp_grid_point(cell + 1.0f);
    const vf middle = 0.5f * (high + low);
    vf values[3] = {high, low, middle};
    acelp_chebyshev(values, 3, series, degree);
    const vf at_high = values[0], at_low = values[1], at_middle = values[2];
    const vf slope = 0.5f * (at_high - at_low), bend = 0.5f * (at_high + at_low) - at_middle;
    const vf spread = vf_sqrt(vf_abs(slope * slope - 4.0f * bend * at_middle));
    const vf signed_spread = (vf)((vi)spread | ((vi)slope & INT32_MIN));
    return middle + (high - middle) * vf_clamp(-2.0f * at_middle / (slope + signed_spread), -1, 1);
}

/* Writes the roots, falling, to every second place. Returns the lanes that lack one: two roots
 * shared a cell. */
KERNEL vmask acelp_find_roots(vf *roots, const vf *series, int degree)
{
    vu words[ACELP_GRID_WORDS];
    vi cell = {0};
    acelp_find_crossings(words, series, degree);
    for (int k = 0; k < degree; k++, roots += 2) {
        cell = acelp_take_crossing(words);
        *roots = acelp_refine_root(series, degree, vf_from_int(cell));
    }
    return vi_less(cell, vi_splat(0));
}

/* Immittance spectral pairs (TS 26.190 5.2.3): order - 1 falling cosines, then a[order].
 * Returns the lanes in which the search failed. */
KERNEL vmask acelp_lpc_to_isp(vf *isp, int order, const vf *a)
{
    const int half = order / 2;
    vf sum[ACELP_MAX_ROOTS + 1], difference[ACELP_MAX_ROOTS];
    for (int i = 0; i < half; i++) {
        sum[i] = a[i] + a[order - i];
        difference[i] = a[i] - a[order - i] + (i >= 2 ? difference[i - 2] : vf_splat(0));
    }
    sum[half] = a[half];
    difference[half - 1] *= 0.5f;
    isp[order - 1] = a[order];
    return acelp_find_roots(isp, sum, half) | acelp_find_roots(isp + 1, difference, half - 1);
}

/* Line spectral pairs: `order` falling cosines. Returns the lanes in which the search failed. */
KERNEL vmask acelp_lpc_to_lsp(vf *lsp, int order, const vf *a)
{
    const int half = order / 2;
    vf sum[ACELP_MAX_ROOTS + 1] = {a[0]}, difference[ACELP_MAX_ROOTS + 1] = {a[0]};
    for (int i = 1; i <= half; i++) {
        sum[i] = a[i] + a[order + 1 - i] - sum[i - 1];
        difference[i] = a[i] - a[order + 1 - i] + difference[i - 1];
    }
    sum[half] *= 0.5f;
    difference[half] *= 0.5f;
    return acelp_find_roots(lsp, sum, half) | acelp_find_roots(lsp + 1, difference, half);
}

/* In radians, within 0.0001 (Abramowitz and Stegun 4.4.45). */
KERNEL vf acelp_arccosine(vf cosine)
{
    const vf x = vf_min(vf_abs(cosine), vf_splat(1));
    const vf angle =
        vf_sqrt(1.0f - x) * (1.5707288f + x * (-0.2121144f + x * (0.0742610f - x * 0.0187293f)));
    return vf_select(vf_less(cosine, vf_splat(0)), 3.14159265f - angle, angle);
}

/* For angles from 0 to pi, within 0.000002. */
KERNEL vf acelp_cosine(vf angle)
{
    const vf x = 1.57079633f - angle, square = x * x;
    return x *
           (0.99999660f + square * (-0.16664824f + square * (0.00830629f - square * 0.00018363f)));
}
