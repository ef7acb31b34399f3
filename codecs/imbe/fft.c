/* A real transform is a complex one of half its size, with a step that splits even from odd. */
#include "codecs/imbe/fft.h"

#include <math.h>

typedef struct complex_vf point;

KERNEL point add(point a, point b)
{
    return (point){a.re + b.re, a.im + b.im};
}

KERNEL point subtract(point a, point b)
{
    return (point){a.re - b.re, a.im - b.im};
}

KERNEL point times_minus_j(point a)
{
    return (point){a.im, -a.re};
}

KERNEL point conjugate(point a)
{
    return (point){a.re, -a.im};
}

/* Reads a point once. GCC would read it again for each use, and loads are what limits the speed. */
KERNEL point held(point a)
{
    __asm__("" : "+v"(a.re), "+v"(a.im));
    return a;
}

/* Clockwise, by `angle` steps of the unit circle. */
KERNEL point turn(point a, long angle)
{
    const float cosine = imbe_unit_circle[angle][0], sine = imbe_unit_circle[angle][1];
    return (point){a.re * cosine + a.im * sine, a.im * cosine - a.re * sine};
}

KERNEL void transform4(point out[4], point a, point b, point c, point d)
{
    a = held(a), b = held(b), c = held(c), d = held(d);
    const point even_sum = add(a, c), even_difference = subtract(a, c);
    const point odd_sum = add(b, d), odd_difference = times_minus_j(subtract(b, d));
    out[0] = add(even_sum, odd_sum);
    out[1] = add(even_difference, odd_difference);
    out[2] = subtract(even_sum, odd_sum);
    out[3] = subtract(even_difference, odd_difference);
}

/* Decimation in frequency: leaves four transforms, each a quarter of the size, to be done. */
KERNEL void quarter(point *data, long size)
{
    const long stride = size / 4, step = IMBE_FFT_SIZE / size;
    for (long n = 0; n < stride; n++) {
        point *at = data + n, out[4];
        transform4(out, at[0], at[stride], at[2 * stride], at[3 * stride]);
        at[0] = out[0];
#pragma GCC unroll 3
        for (long k = 1; k < 4; k++)
            at[k * stride] = turn(out[k], n * k * step);
    }
}

/* The last transforms write every 16th output, which restores the natural order. */
KERNEL void finish4(point *out, const point *in)
{
    point result[4];
    transform4(result, in[0], in[1], in[2], in[3]);
#pragma GCC unroll 4
    for (int k = 0; k < 4; k++)
        out[16 * k] = result[k];
}

KERNEL void finish8(point *out, const point *in)
{
    point even[4], odd[4];
    transform4(odd, in[1], in[3], in[5], in[7]);
    transform4(even, in[0], in[2], in[4], in[6]);
    const point turned[4] = {
        odd[0],
        add(odd[1], times_minus_j(odd[1])),
        times_minus_j(odd[2]),
        subtract(times_minus_j(odd[3]), odd[3]),
    };
#pragma GCC unroll 4
    for (int k = 0; k < 4; k++) {
        const float scale = k % 2 ? (float)M_SQRT1_2 : 1;
        const point term = {turned[k].re * scale, turned[k].im * scale};
        out[16 * k] = add(even[k], term);
        out[16 * (k + 4)] = subtract(even[k], term);
    }
}

/* Of 64 or 128 points. */
KERNEL void transform(point *restrict out, point *restrict data, long size)
{
    quarter(data, size);
    for (point *part = data; part < data + size; part += size / 4)
        quarter(part, size / 4);
#pragma GCC unroll 4
    for (long part = 0; part < 16; part++) {
        point *first = out + part / 4 + part % 4 * 4;
        if (size == 128)
            finish8(first, data + 8 * part);
        else
            finish4(first, data + 4 * part);
    }
}

static void transform128(point *restrict out, point *restrict data)
{
    transform(out, data, 128);
}

/* Bins k and size - k of a real transform, from those of the complex one. With `a` and `b`
 * exchanged it goes the other way, and reverses the spectrum so that the inverse runs forwards. */
KERNEL void split(point *low, point *high, point a, point b, long angle)
{
    a = held(a), b = held(b);
    const point even = add(a, conjugate(b));
    const point odd = times_minus_j(turn(subtract(a, conjugate(b)), angle));
    *low = add(even, odd);
    *high = (point){even.re - odd.re, odd.im - even.im};
}

void imbe_fft(union imbe_block *spectrum, union imbe_block *signal)
{
    point *bins = spectrum->bins;
    transform128(bins, signal->bins);
    bins[0] = (point){2 * (bins[0].re + bins[0].im), vf_splat(0)};
    for (long k = 1; k <= IMBE_BINS / 2; k++)
        split(&bins[k], &bins[IMBE_BINS - k], bins[k], bins[IMBE_BINS - k], k);
}

void imbe_inverse_fft(union imbe_block *signal, union imbe_block *spectrum)
{
    point *bins = spectrum->bins;
    bins[0].re = bins[0].im = 2 * bins[0].re;
    for (long k = 1; k <= IMBE_BINS / 2; k++)
        split(&bins[k], &bins[IMBE_BINS - k], bins[IMBE_BINS - k], bins[k], k);
    transform128(signal->bins, bins);
}

/* The input is even, so it folds into a real transform of half the size. That one's real parts are
 * the even lags, and its imaginary parts the steps from one odd lag to the next. */
void imbe_cosine_transform(vf *lags, const vf *power, union imbe_block *scratch)
{
    enum { HALF = IMBE_BINS / 2 };
    vf *folded = scratch->samples, first_lag[2] = {0.5f * power[0]};
    folded[0] = 0.5f * power[0];
    folded[HALF] = vf_splat(0);
#pragma GCC unroll 2
    for (long m = 1; m < HALF; m++) {
        const vf mean = 0.5f * power[m], difference = imbe_unit_circle[m][1] * power[m];
        folded[m] = mean - difference;
        folded[IMBE_BINS - m] = mean + difference;
        const vf sum = first_lag[1] + imbe_unit_circle[m][0] * power[m];
        first_lag[1] = first_lag[0]; /* two sums take turns, so that neither waits */
        first_lag[0] = sum;
    }
    point *bins = scratch->bins + HALF;
    transform(bins, scratch->bins, HALF);
    lags[0] = 2 * (bins[0].re + bins[0].im);
    lags[IMBE_BINS] = 2 * (bins[0].re - bins[0].im);
    for (long k = 1; k <= HALF / 2; k++)
        split(&bins[k], &bins[HALF - k], bins[k], bins[HALF - k], 2 * k);
    vf odd_lag = lags[1] = 2 * (first_lag[0] + first_lag[1]);
    for (long k = 1; k < HALF; k++) {
        lags[2 * k] = bins[k].re;
        lags[2 * k + 1] = odd_lag -= bins[k].im;
    }
}
