/* The tables of analysis and synthesis, computed from their definitions. */
#include <math.h>
#include <stdlib.h>

#include "codecs/imbe/tables.h"

enum { ANALYSIS_REACH = 110, CROSS_FADE = 2 * IMBE_REACH - IMBE_SAMPLES };

float imbe_unit_circle[IMBE_FFT_SIZE][2];
alignas(64) float imbe_analysis_window[2 * IMBE_REACH];
float imbe_window_spectrum[IMBE_OFFSET_BINS];
float imbe_pitch_passband[IMBE_PITCH_BINS];
float imbe_comb_gain[IMBE_CANDIDATES];
alignas(64) float imbe_lobes[IMBE_LOBE_STEPS][2 * IMBE_LOBE_BINS];
alignas(64) float imbe_synthesis_window[2 * IMBE_REACH];

/* Kaiser's window at `position` in -1..1, unscaled: the series of the Bessel function I0. */
static double kaiser(double beta, double position)
{
    const double quarter_square = beta * beta * (1 - position * position) / 4;
    double sum = 1, term = 1;
    for (int k = 1; k < 20; k++) {
        term *= quarter_square / (k * k);
        sum += term;
    }
    return sum;
}

/* Annex C's window is Kaiser's with a beta of 6. */
static void build_analysis_window(void)
{
    double sum = 0;
    for (int n = -ANALYSIS_REACH; n <= ANALYSIS_REACH; n++)
        sum += kaiser(6, (double)n / ANALYSIS_REACH);
    for (int n = -ANALYSIS_REACH; n <= ANALYSIS_REACH; n++) {
        const float weight = (float)(kaiser(6, (double)n / ANALYSIS_REACH) / sum);
        imbe_analysis_window[IMBE_REACH + n] = weight / 2;
        for (int m = 0; m < IMBE_OFFSET_BINS; m++)
            imbe_window_spectrum[m] += weight * imbe_unit_circle[abs(m * n) % IMBE_FFT_SIZE][0];
    }
}

static void build_pitch_tables(void)
{
    /* From about 60 Hz to 1.6 kHz. */
    for (int m = 2; m < IMBE_PITCH_BINS; m++)
        imbe_pitch_passband[m] = (float)((m == 2 ? 0.5 : 1) / (1 + pow(m / 50.0, 4)));

    /* Equation 5. Its divisor nears 0 for the longest periods, where it would magnify noise. */
    double window_power = 0;
    for (int n = 0; n < 2 * IMBE_REACH; n++)
        window_power += 4 * imbe_analysis_window[n] * imbe_analysis_window[n];
    for (int candidate = 0; candidate < IMBE_CANDIDATES; candidate++) {
        const double share = 0.5 * (double)imbe_half_samples(candidate) * window_power;
        imbe_comb_gain[candidate] = (float)(2 * share / fmax(1 - share, 0.3));
    }
}

static double lobe_offset(int step, int bin)
{
    return bin - 1 - (step + 0.5) / IMBE_LOBE_STEPS;
}

/* A beta of 7 leaves the least aliasing under the cross-fade: 50 dB below the sinusoid. */
static void build_lobes(void)
{
    for (int step = 0; step < IMBE_LOBE_STEPS; step++) {
        for (int bin = 0; bin < IMBE_LOBE_BINS; bin++) {
            const double weight = kaiser(7, lobe_offset(step, bin) * 2 / IMBE_LOBE_BINS);
            imbe_lobes[step][2 * bin] = imbe_lobes[step][2 * bin + 1] = (float)weight;
        }
    }
}

/* What a lobe multiplies its sinusoid by, `n` samples from the centre. */
static double lobe_window(int n)
{
    double sum = 0;
    int steps = 0;
    for (int step = 2; step < IMBE_LOBE_STEPS; step += 5, steps++) {
        for (int bin = 0; bin < IMBE_LOBE_BINS; bin++)
            sum += imbe_lobes[step][2 * bin] * cos(M_PI * lobe_offset(step, bin) * n / IMBE_BINS);
    }
    return sum / steps;
}

__attribute__((constructor)) static void build_windows(void)
{
    for (int n = 0; n < IMBE_FFT_SIZE; n++) {
        imbe_unit_circle[n][0] = (float)cos(M_PI * n / IMBE_BINS);
        imbe_unit_circle[n][1] = (float)sin(M_PI * n / IMBE_BINS);
    }
    build_analysis_window();
    build_pitch_tables();
    build_lobes();
    for (int n = -IMBE_REACH; n < IMBE_REACH; n++) {
        const double fade = fmin((double)(IMBE_REACH - abs(n)) / CROSS_FADE, 1);
        imbe_synthesis_window[IMBE_REACH + n] = (float)(fade / lobe_window(n));
    }
}
