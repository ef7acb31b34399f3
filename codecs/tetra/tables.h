/* The dimensions and tables of the TETRA speech codec (ETSI EN 300 395-2). */
#pragma once

#include <stdalign.h>
#include <stdint.h>

enum {
    TETRA_SAMPLES = 240,
    TETRA_SUBFRAMES = 4,
    TETRA_SUBFRAME = 60,
    TETRA_ORDER = 10,
    TETRA_LSP_PARTS = 3,
    TETRA_LSP_ROW = 4, /* the two lower parts use three */
    TETRA_GAIN_ROWS = 64,
    TETRA_PITCH_TAPS = 32,
    TETRA_PULSES = 4,
};

/* Cosines in Q15. */
extern const int16_t tetra_lsp_low[256][TETRA_LSP_ROW];
extern const int16_t tetra_lsp_middle[512][TETRA_LSP_ROW];
extern const int16_t tetra_lsp_high[512][TETRA_LSP_ROW];
extern const int16_t tetra_initial_lsp[TETRA_ORDER];

/* Corrections to the two predicted energies, as binary logarithms in Q8. */
struct tetra_gain_row {
    int16_t pitch, code;
};

extern const struct tetra_gain_row tetra_gain_rows[TETRA_GAIN_ROWS];

/* The interpolators for a delay of T + 1/3 and of T + 2/3, in Q15. Both start T + 16 samples back.
 * Row k is taps k - 1 and k, over and over to fill the widest vector. */
struct tetra_interpolator {
    alignas(64) int16_t pairs[TETRA_PITCH_TAPS + 1][32];
};

extern struct tetra_interpolator tetra_interpolators[2];
