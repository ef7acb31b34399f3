/* The model's dimensions and the codec's tables. Those that are not const are filled before main.
 */
#pragma once

#include <stdalign.h>
#include <stdint.h>

enum {
    IMBE_SAMPLES = 160,
    IMBE_MAX_PITCH_CODE = 207,
    IMBE_MIN_HARMONICS = 9,
    IMBE_MAX_HARMONICS = 56,
    IMBE_MAX_BANDS = 12,
    IMBE_BAND_HARMONICS = 3,
    IMBE_GAIN_LEVELS = 64,

    /* Log amplitudes are transformed in six blocks, and so are the blocks' means. */
    IMBE_BLOCKS = 6,
    IMBE_MAX_BLOCK = 10,
    IMBE_LAYOUTS = IMBE_MAX_HARMONICS - IMBE_MIN_HARMONICS + 1,

    /* A row of slots holds G1 to G6, then from IMBE_BLOCK_SLOT each block's coefficients in the
     * place of its harmonics. Slots with no field of their own have a width of 0. */
    IMBE_BLOCK_SLOT = 8,
    IMBE_SLOTS = IMBE_BLOCK_SLOT + IMBE_MAX_HARMONICS,
    IMBE_MAX_SCAN = 70,
    IMBE_SCAN_EXCESS = IMBE_MAX_SCAN - 64,

    IMBE_FFT_SIZE = 256,
    IMBE_BINS = IMBE_FFT_SIZE / 2,
    IMBE_REACH = 112, /* of both windows, in samples to either side of a frame's centre */

    IMBE_OFFSET_BINS = 16,           /* that a constant offset leaks into */
    IMBE_PITCH_BINS = IMBE_BINS / 2, /* the pitch is sought below 2 kHz */

    /* Candidate periods run from 19.5 to 64 samples in halves, then to 123 in whole samples. */
    IMBE_FIRST_CANDIDATE = 39, /* in half samples */
    IMBE_LAST_FINE_CANDIDATE = IMBE_BINS - IMBE_FIRST_CANDIDATE,
    IMBE_CANDIDATES = IMBE_LAST_FINE_CANDIDATE + 60,

    IMBE_LOBE_BINS = 4,
    IMBE_LOBE_STEPS = 64, /* within one bin */
};

/* Equation 46, as a period in samples. */
static inline float imbe_period(int pitch_code)
{
    return 0.5f * (float)pitch_code + 19.75f;
}

/* L, equation 47. */
static inline int imbe_harmonics(int pitch_code)
{
    return (int)((2U * pitch_code + 81) / 8 * 9254 / 10000);
}

/* K, equation 48. */
static inline int imbe_bands(int harmonics)
{
    const int bands = (harmonics + 2) / IMBE_BAND_HARMONICS;
    return bands < IMBE_MAX_BANDS ? bands : IMBE_MAX_BANDS;
}

static inline int imbe_scan_length(int harmonics)
{
    return 73 - imbe_bands(harmonics);
}

static inline long imbe_half_samples(long candidate)
{
    const long coarse = candidate - IMBE_LAST_FINE_CANDIDATE;
    return IMBE_FIRST_CANDIDATE + candidate + (coarse > 0 ? coarse : 0);
}

struct imbe_scan_bit {
    uint8_t slot, bit;
};

/* How a frame with a given number of harmonics is quantised. */
struct imbe_layout {
    alignas(64) float step[IMBE_SLOTS];
    float top_code[IMBE_SLOTS];
    /* Where a slot's bits lie in the scan, leaving out its first IMBE_SCAN_EXCESS bits. */
    uint64_t scan_mask[IMBE_SLOTS];
    uint8_t block_start[IMBE_BLOCKS], block_length[IMBE_BLOCKS];
    struct imbe_scan_bit scan[IMBE_MAX_SCAN];
};

extern const float imbe_gain_levels[IMBE_GAIN_LEVELS];
extern float imbe_gain_limits[IMBE_GAIN_LEVELS]; /* halfway to the next level */
extern struct imbe_layout imbe_layouts[IMBE_LAYOUTS];

static inline const struct imbe_layout *imbe_layout_of(int harmonics)
{
    return &imbe_layouts[harmonics - IMBE_MIN_HARMONICS];
}

/* Row n is what input n adds to each output. It is 0 beyond the transform's length. */
typedef float imbe_matrix[IMBE_MAX_BLOCK][16] __attribute__((aligned(64)));
extern imbe_matrix imbe_dct[IMBE_MAX_BLOCK + 1], imbe_idct[IMBE_MAX_BLOCK + 1]; /* by length */

/* The cosine and sine of 2 pi n / IMBE_FFT_SIZE. */
extern float imbe_unit_circle[IMBE_FFT_SIZE][2];

/* From IMBE_REACH samples before the centre. It adds up to a half, which imbe_fft doubles. */
extern float imbe_analysis_window[2 * IMBE_REACH];
extern float imbe_window_spectrum[IMBE_OFFSET_BINS];

extern float imbe_pitch_passband[IMBE_PITCH_BINS];

/* What brings a candidate's sum of autocorrelations to 1 for a signal of that period. */
extern float imbe_comb_gain[IMBE_CANDIDATES];

/* The spectrum that stands for one sinusoid, by its frequency's fraction of a bin. It starts one
 * bin below, and has each weight twice: for the real part and for the imaginary. */
extern float imbe_lobes[IMBE_LOBE_STEPS][2 * IMBE_LOBE_BINS];

/* From IMBE_REACH samples before the centre: the cross-fade, divided by the lobes' own window. */
extern float imbe_synthesis_window[2 * IMBE_REACH];
