/* Fourier transforms of real signals, one call a lane. None scales its result, and each ruins its
 * input. A spectrum has no bin at half the sample rate. */
#pragma once

#include "codecs/dsp/vector_math.h"
#include "codecs/imbe/tables.h"

/* IMBE_FFT_SIZE samples, or IMBE_BINS bins. */
union imbe_block {
    vf samples[IMBE_FFT_SIZE];
    struct complex_vf bins[IMBE_BINS];
};

/* Gives twice the usual sum. */
#define imbe_fft ISA_NAME(imbe_fft)
void imbe_fft(union imbe_block *spectrum, union imbe_block *signal);

/* Sums over the bins and their mirror images. */
#define imbe_inverse_fft ISA_NAME(imbe_inverse_fft)
void imbe_inverse_fft(union imbe_block *signal, union imbe_block *spectrum);

/* The same for a power spectrum that ends at IMBE_PITCH_BINS. That gives an autocorrelation, for
 * lags 0 to IMBE_BINS. `lags` may take the place of `power`. */
#define imbe_cosine_transform ISA_NAME(imbe_cosine_transform)
void imbe_cosine_transform(vf *lags, const vf *power, union imbe_block *scratch);
